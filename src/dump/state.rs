//! Printing the keys that the inputs result in.

use super::Options;
use crate::advice::findings_with_fix;
use crate::convert::Winners;
use crate::keys::{self, Deliver, Extra, HugeKey, Key, Keys, Sink};
use crate::{Engine, Finding, Input, Result};

/// Returns what has stopped it, if anything.
pub(super) fn print<S: Sink>(
    engine: &Engine,
    inputs: &[Input],
    options: &Options,
    printer: &S,
    deliver: &mut (dyn FnMut(&Input, S::Batch) -> Result<()> + Send),
    warnings: &mut Vec<String>,
) -> Result<Vec<Finding>> {
    let wanted = options.wanted_keys();
    let (mut loaded, mut conflicts) = (Vec::new(), Vec::new());
    for input in inputs {
        // A conflict must be known before anything is printed.
        let outcome = if options.changes.may_join_keys() {
            Keys::load(engine, input, &wanted).map(|keys| loaded.push(keys))
        } else {
            let fed = keys::feed_and_keep(engine, input, &wanted, printer, &mut |batch| Ok(deliver(input, batch)?));
            fed.map(|keys| warnings.extend(keys.and_then(|keys| keys.warning)))
        };
        if let Err(error) = outcome {
            return findings_with_fix(engine, input, error);
        }
    }
    let winners = Winners::among(&loaded, &options.changes, &|_, _| true, options.on_conflict, &mut conflicts)?;
    if conflicts.is_empty() {
        for (input, keys) in loaded.iter().enumerate() {
            keys.try_feed(&OnlyWinners { printer, winners: &winners, input }, &mut |batch| {
                Ok(deliver(&inputs[input], batch)?)
            })?;
            warnings.extend(keys.warning.clone());
        }
    }
    Ok(conflicts)
}

struct OnlyWinners<'w, S> {
    printer: &'w S,
    winners: &'w Winners,
    /// The number of the input.
    input: usize,
}

impl<S: Sink> Sink for OnlyWinners<'_, S> {
    type Batch = S::Batch;

    fn start_batch(&self) -> S::Batch {
        self.printer.start_batch()
    }

    fn key(&self, batch: &mut S::Batch, key: &Key) -> keys::Result<()> {
        if self.winners.has_lost(self.input, key) { Ok(()) } else { self.printer.key(batch, key) }
    }

    fn extra(&self, batch: &mut S::Batch, extra: &Extra) -> keys::Result<()> {
        self.printer.extra(batch, extra)
    }

    fn huge_key(&self, huge: &HugeKey, deliver: Deliver<S::Batch>) -> keys::Result<()> {
        if self.winners.has_lost(self.input, &huge.key()) { Ok(()) } else { self.printer.huge_key(huge, deliver) }
    }
}
