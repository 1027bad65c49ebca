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
        let last_annotation = inspection.last_timestamp();
        let has_commands = inspection.logs().any(|(_, _, log)| log.end.commands > 0);
        let stated = match until {
            _ if !has_commands => origin.created.as_ref().and_then(|seconds| seconds.parse().ok()),
            Some(&Until::Time(stop)) => last_annotation.map(|last| last.min(stop)),
            _ => last_annotation,
        };
        let (stated, path) = (stated.map(|seconds: i64| seconds.saturating_mul(1000)), text::path(input.path()));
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
