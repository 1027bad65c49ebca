//! Saying which limit a replay has run into.

use super::NotRun;
use super::memory::Budget;
use super::parts::HeavyPart;
use super::passes::{HaltInFile, Unfinished};
use crate::read::inspect::Inspection;
use crate::{Code, Finding, Result, Verdict, text};

pub(super) fn over_limit(inspection: &Inspection, budget: Budget, unfinished: Unfinished) -> Result<Finding> {
    let (code, limit) = if budget.is_stated {
        (Code::OverMaxMemory, "than --max-memory allows")
    } else {
        (Code::OverLimit, "than is free; RDBTOOL_FREE_MEMORY_MB overrides that figure")
    };
    let at = |HaltInFile { file, halt }, code, message: String| {
        Finding::new(Verdict::Unsupported, code, inspection.files[file].source.path(), message).at_offset(halt.offset)
    };
    Ok(match unfinished {
        Unfinished::Failed(error) => return Err(error),
        Unfinished::Halted(halted) if halted.halt.reason == NotRun::OverLimit => {
            let message =
                "a command makes a string longer than `proto-max-bulk-len`, which is 512 MB unless --config raises it";
            at(halted, Code::OverLimit, message.into())
        }
        Unfinished::Halted(halted) | Unfinished::Indivisible(halted, None) => {
            at(halted, code, format!("a command needs more memory {limit}"))
        }
        Unfinished::Indivisible(halted, Some(HeavyPart { keys, bytes, largest: (db, key), largest_bytes, .. })) => {
            let subject = match keys - 1 {
                others if others == 0 || largest_bytes > bytes / 2 => "replaying this key needs".to_owned(),
                others => {
                    format!("this key and {} must be replayed together, which needs", text::count(others, "other"))
                }
            };
            Finding { db: Some(db), key: Some(key), ..at(halted, code, format!("{subject} more memory {limit}")) }
        }
        Unfinished::Expands => {
            let message = format!("the commands make thousands of times their size, and need more memory {limit}");
            Finding::new(Verdict::Unsupported, code, inspection.input.path(), message)
        }
    })
}
