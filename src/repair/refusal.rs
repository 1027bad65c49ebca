//! Why a repair does not go ahead, and what may get past that.

use crate::Error;
use crate::convert::Omission;
use crate::text::number;

pub(super) type Attempt<T> = Result<T, NotRepaired>;

/// A refusal ends up in the report, and an error with the caller.
pub(super) enum NotRepaired {
    Refused(Refusal),
    Failed(Error),
}

impl From<Refusal> for NotRepaired {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<Error> for NotRepaired {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// Why an input cannot be repaired as asked.
pub(super) struct Refusal {
    pub reason: String,
    pub remedy: Remedy,
}

/// What may get past a refusal.
pub(super) enum Remedy {
    Salvage,
    Drop(Vec<Omission>),
    /// The configuration must have this many dbs.
    Databases(u64),
    /// The file is the JSON that `dump` prints.
    Import,
    /// Nothing can be made of the data, so the server can only start without it.
    SetAside,
    /// The data is of use, but only a person can decide what to do.
    ByHand,
}

impl Refusal {
    pub fn hopeless(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), remedy: Remedy::SetAside }
    }

    pub fn by_hand(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), remedy: Remedy::ByHand }
    }

    pub fn needs_salvage(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), remedy: Remedy::Salvage }
    }

    pub fn not_at_end() -> Self {
        Self::needs_salvage("The damage is not at the end of the file.")
    }

    pub fn intact_from(offset: usize) -> Self {
        let offset = number(offset as u64);
        Self::needs_salvage(format!("Intact records follow the damage, from offset {offset}; a cut would lose them."))
    }
}
