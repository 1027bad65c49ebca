//! Commands on arrays.

use super::Args;
use crate::aof::Verb;
use crate::keyspace::context::{Context, Outcome, Stop};

pub(super) fn apply(_: Verb, _: &mut Context, _: Args) -> Outcome {
    Err(Stop::UNKNOWN_FORM)
}
