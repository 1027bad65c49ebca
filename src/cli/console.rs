//! Standard output and standard error.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use anstyle::{AnsiColor, Style};
use rdbtool::{Config, Engine, Error, Input, Result};

use super::args::Global;
use super::exit::Exit;
use super::progress::Progress;
use super::sys::signals::{UNREADABLE_INPUT, means_unreadable_input};

pub const GOOD: Style = AnsiColor::Green.on_default().bold();
pub const BAD: Style = AnsiColor::Red.on_default().bold();
pub const NOTE: Style = AnsiColor::Yellow.on_default();
pub const STRONG: Style = Style::new().bold();
pub const FAINT: Style = Style::new().dimmed();

pub struct Console {
    pub engine: Engine,
    pub progress: Progress,
    pub is_quiet: bool,
    pub config: Option<Config>,
}

impl Console {
    pub fn new(global: &Global) -> Self {
        match global.color {
            clap::ColorChoice::Always => anstream::ColorChoice::Always.write_global(),
            clap::ColorChoice::Never => anstream::ColorChoice::Never.write_global(),
            clap::ColorChoice::Auto => {}
        }
        let progress = Progress::new(global.quiet);
        let engine = progress.follow(global.jobs.map_or_else(Engine::default, Engine::new));
        Self { engine, progress, is_quiet: global.quiet, config: None }
    }

    /// Makes sure that nothing that is printed lands in the data at `paths`, or says why the run must end.
    pub fn guard_streams(&self, paths: &[PathBuf]) -> Result<(), Exit> {
        let config = self.config.as_ref();
        match (rdbtool::guard_stream(io::stdout(), paths, config), rdbtool::guard_stream(io::stderr(), paths, config)) {
            (Ok(warnings), Ok(_)) => {
                self.caution(&warnings);
                Ok(())
            }
            (Err(error), Ok(_)) => Err(self.fail(&error)),
            // The message itself would do the harm if it went to standard error.
            (Ok(_), Err(error)) => {
                let _ = self.print(&format!("{BAD}rdbtool:{BAD:#} {error}\n"));
                Err(Exit::CouldNotRun)
            }
            (Err(_), Err(_)) => Err(Exit::CouldNotRun),
        }
    }

    /// Opens `path` or, without one, what the configured server would load.
    pub fn open(&self, path: Option<&PathBuf>) -> Result<Input> {
        let input = match (path, &self.config) {
            (Some(path), config) => Input::open_with(path, config.as_ref())?,
            (None, Some(config)) => Input::of_server(config, None)?,
            (None, None) => return Err(no_path()),
        };
        self.tell_choice(&input);
        Ok(input)
    }

    /// It may not be the input that was meant, so `--quiet` does not hide this.
    fn tell_choice(&self, input: &Input) {
        if let Some(choice) = input.choice() {
            self.warn(&format!("{NOTE}note:{NOTE:#} {choice}\n"));
        }
    }

    /// Opens each of `paths`, or all that it holds if it is a folder of many servers' data.
    pub fn open_fleets(&self, paths: &[PathBuf]) -> Result<Vec<Input>> {
        let mut inputs = Vec::new();
        for path in paths {
            inputs.extend(Input::open_fleet(path, self.config.as_ref())?);
        }
        inputs.iter().for_each(|input| self.tell_choice(input));
        Ok(inputs)
    }

    /// Opens each of `paths` or, without any, what the configured server would load.
    pub fn open_all(&self, paths: &[PathBuf]) -> Result<Vec<Input>> {
        each_or_configured(paths).map(|path| self.open(path)).collect()
    }

    /// Prints a result. A closed pipe is no error here, so that the exit code still tells of the data.
    pub fn print(&self, text: &str) -> Result<()> {
        self.progress.clear();
        let mut stdout = anstream::stdout().lock();
        match stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Error::Output(error)),
            _ => Ok(()),
        }
    }

    pub fn print_json(&self, report: &impl serde::Serialize) -> Result<()> {
        self.print(&json_line(report)?)
    }

    /// Prints a diagnostic. If that fails, there is nowhere left to say so.
    pub fn warn(&self, text: &str) {
        self.progress.clear();
        let _ = anstream::stderr().write_all(text.as_bytes());
    }

    /// Prints what is worth knowing, and no problem.
    pub fn note(&self, sentences: &str) {
        if !self.is_quiet {
            self.warn(&format!("{NOTE}note:{NOTE:#} {sentences}\n"));
        }
    }

    /// Prints a report's warnings. They are problems, so `--quiet` does not hide them.
    pub fn caution(&self, warnings: &[String]) {
        for warning in warnings {
            self.warn(&format!("{NOTE}warning:{NOTE:#} {warning}\n"));
        }
    }

    pub fn fail(&self, error: &Error) -> Exit {
        if matches!(error, Error::Output(source) if source.kind() == io::ErrorKind::BrokenPipe) {
            self.progress.clear();
            return Exit::Success;
        }
        match error {
            Error::Io { source, .. } | Error::Output(source) if means_unreadable_input(source) => {
                self.warn(UNREADABLE_INPUT)
            }
            _ => self.warn(&format!("{BAD}rdbtool:{BAD:#} {error}\n")),
        }
        Exit::CouldNotRun
    }
}

/// Standard output for bulk data.
pub fn raw_stdout() -> Result<std::fs::File> {
    super::sys::unbuffered_stdout().map_err(Error::Output)
}

pub fn require_no_terminal_for_parquet() -> Result<()> {
    if io::stdout().is_terminal() {
        return Err(Error::Usage("Parquet is binary and cannot be shown on a terminal; name a file for it".into()));
    }
    Ok(())
}

/// In UTC.
pub fn date(milliseconds: i64) -> String {
    jiff::Timestamp::from_millisecond(milliseconds).map_or_else(|_| milliseconds.to_string(), |time| time.to_string())
}

pub fn json_line(report: &impl serde::Serialize) -> Result<String> {
    let json = serde_json::to_string(report).map_err(|error| Error::Output(error.into()))?;
    // JSON lets this one control character stand as it is, but the filter that takes out colours would drop it.
    Ok(json.replace('\x7f', "\\u007f") + "\n")
}

/// Each of `paths` or, without any, one `None` for what the configured server would load.
pub fn each_or_configured(paths: &[PathBuf]) -> impl Iterator<Item = Option<&PathBuf>> {
    paths.iter().map(Some).chain(paths.is_empty().then_some(None))
}

pub fn no_path() -> Error {
    Error::Usage("name a PATH, or a configuration with --config".into())
}
