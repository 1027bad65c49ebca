//! Places in the log of an input, which may run over several files.

use std::ffi::OsStr;
use std::ops::Range;
use std::path::PathBuf;

use super::{FileSurvey, Finding, Inspection, Verdict};
use crate::read::input::Source;
use crate::read::log::Log;

use crate::read::scan::aof::{AofSurvey, Boundary, Mark, Segment};
use crate::{Code, Error, Result, text};

/// Where to stop in an AOF. A transaction that the place falls into is left out whole.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Until {
    /// Before the first timestamp annotation that is later than this time, in Unix seconds.
    Time(i64),
    /// Before the command at this offset, in the only file that has commands.
    Offset(u64),
    /// Before the command at this offset of the part with this file name.
    OffsetIn(PathBuf, u64),
}

/// A boundary in one of an inspection's files.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Position {
    pub file: usize,
    pub boundary: Boundary,
}

/// Whole transactions of one file.
pub(crate) struct LogSpan<'i, 'a> {
    pub file: usize,
    pub source: &'a Source,
    pub segments: &'i [Segment],
    pub range: Range<usize>,
    /// The db that is selected where it starts.
    pub db: u64,
    pub commands: u64,
}

impl<'i, 'a> LogSpan<'i, 'a> {
    /// The file's commands up to where the span ends.
    pub fn log(&self) -> Log<'i, 'a> {
        Log { source: self.source, segments: self.segments, end: self.range.end }
    }
}

/// Where an [`Until`] lies.
pub(crate) enum Located {
    At(Position),
    /// The log ends before it.
    PastTheEnd,
    OutOfReach(Box<Finding>),
}

impl From<Option<Position>> for Located {
    fn from(position: Option<Position>) -> Self {
        position.map_or(Self::PastTheEnd, Self::At)
    }
}

impl<'a> Inspection<'a> {
    /// Fails if `until` does not say which file it means.
    pub fn locate(&self, until: &Until) -> Result<Located> {
        match until {
            Until::Time(time) => Ok(self.locate_time(*time)),
            Until::Offset(offset) => self.locate_offset(None, *offset),
            Until::OffsetIn(name, offset) => self.locate_offset(name.file_name(), *offset),
        }
    }

    /// The files that have commands, each with its number.
    pub fn logs(&self) -> impl Iterator<Item = (usize, &FileSurvey<'a>, &AofSurvey)> {
        self.files.iter().enumerate().filter_map(|(n, file)| Some((n, file, file.commands.as_ref()?)))
    }

    /// In Unix seconds.
    pub fn last_timestamp(&self) -> Option<i64> {
        self.logs().filter_map(|(_, _, log)| log.times).map(|(_, last)| last).last()
    }

    fn out_of_reach(&self, message: String) -> Located {
        Located::OutOfReach(Box::new(Finding::new(Verdict::Incompatible, Code::OutOfReach, self.input.path(), message)))
    }

    fn locate_time(&self, time: i64) -> Located {
        let Some((first_stamp, _)) = self.logs().find_map(|(_, _, log)| log.times) else {
            return self.out_of_reach("there are no timestamps, which need `aof-timestamp-enabled yes`".into());
        };
        let found = self.logs().find_map(|(file, survey, log)| {
            Some(Position { file, boundary: log.boundary_at_time(survey.source, time)? })
        });
        // A base holds the data as it was when it was written, whatever came before.
        let is_in_base = found.is_some_and(|found| found.file == 0 && found.boundary.mark.commands == 0);
        let start = match &self.files[0].rdb {
            Some(_) => self.files[0].saved_at(),
            None => is_in_base.then_some(first_stamp),
        };
        match start {
            Some(start) if start > time => self.out_of_reach(format!("the history begins later, at Unix time {start}")),
            _ => found.into(),
        }
    }

    fn locate_offset(&self, name: Option<&OsStr>, offset: u64) -> Result<Located> {
        let mut meant = self.logs().filter(|(_, file, log)| match name {
            Some(_) => file.source.path().file_name() == name,
            None => log.end.commands > 0,
        });
        let (Some((file, survey, log)), None) = (meant.next(), meant.next()) else {
            let names: Vec<_> = self.logs().filter_map(|(_, file, _)| file.source.path().file_name()).collect();
            let names: Vec<_> = names.iter().map(|name| text::escape(name.as_encoded_bytes())).collect();
            return Err(Error::Usage(match &names[..] {
                [] => "an offset only makes sense in an AOF".to_owned(),
                _ => format!("give the offset as FILE:OFFSET, where FILE is one of {}", names.join(", ")),
            }));
        };
        let offset = usize::try_from(offset).unwrap_or(usize::MAX);
        if offset < log.segments.first().map_or(log.end.offset, |segment| segment.range.start) {
            let path = text::path(survey.source.path());
            return Ok(self.out_of_reach(format!("offset {offset} of {path} lies before its commands")));
        }
        Ok(self.position_before(file, offset).into())
    }

    /// The last boundary at or before `offset` of a file with commands.
    pub fn position_before(&self, file: usize, offset: usize) -> Option<Position> {
        let survey = &self.files[file];
        Some(Position { file, boundary: survey.commands.as_ref()?.boundary_before(survey.source, offset) })
    }

    /// The log between two positions, which default to its ends.
    pub fn spans(&self, from: Option<Position>, to: Option<Position>) -> Vec<LogSpan<'_, 'a>> {
        let files = from.map_or(0, |from| from.file)..to.map_or(self.files.len(), |to| to.file + 1);
        let span = |file: usize| {
            let (source, log) = (self.files[file].source, self.files[file].commands.as_ref()?);
            let own = |position: Option<Position>| position.filter(|p| p.file == file).map(|p| p.boundary);
            let first = Mark { offset: log.segments.first()?.range.start, commands: 0 };
            let Boundary { mark: start, db } = own(from).unwrap_or(Boundary { mark: first, db: 0 });
            let end = own(to).map_or(log.end, |boundary| boundary.mark);
            let commands = end.commands.checked_sub(start.commands).filter(|&commands| commands > 0)?;
            Some(LogSpan { file, source, segments: &log.segments, range: start.offset..end.offset, db, commands })
        };
        files.filter_map(span).collect()
    }
}
