//! How long ago an input was written, which resumed expiry times are moved by.

use crate::read::inspect::Inspection;
use crate::replay::Origin;
use crate::{Error, Input, Result, Until, text};

pub(super) struct Age {
    pub milliseconds: i64,
    /// Set if the input does not state its time.
    pub warning: Option<String>,
}

impl Age {
    /// `input` is the one that the user has named, and `inspection` that of what it has been converted to.
    pub fn of(input: &Input, inspection: &Inspection, origin: &Origin, until: Option<&Until>) -> Result<Self> {
        let (stated, path) = (stated_time(inspection, origin, until), text::path(input.path()));
        let written_at = stated.or_else(|| input.modified()).ok_or_else(|| {
            Error::Usage(format!("{path} does not say when it was written, so its expiry times cannot be resumed"))
        })?;
        let warning = stated.is_none().then(|| {
            format!(
                "{path} does not say when it was written, so expiry times are resumed from when it was last modified."
            )
        });
        Ok(Self { milliseconds: crate::sys::clock::now().saturating_sub(written_at), warning })
    }
}

/// When an input says that it was last written, in Unix milliseconds. A log goes on long after its base was written.
pub(super) fn stated_time(inspection: &Inspection, origin: &Origin, until: Option<&Until>) -> Option<i64> {
    let last_annotation = inspection.last_timestamp();
    let has_commands = inspection.logs().any(|(_, _, log)| log.end.commands > 0);
    let seconds: i64 = match until {
        _ if !has_commands => origin.created.as_ref()?.parse().ok()?,
        Some(&Until::Time(stop)) => last_annotation?.min(stop),
        _ => last_annotation?,
    };
    Some(seconds.saturating_mul(1000))
}
