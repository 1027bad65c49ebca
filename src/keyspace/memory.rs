//! Keeping a few bytes of log from filling the machine's memory.

use super::context::{Outcome, Stop};

/// Less than this is not worth a look at the machine.
const LARGE: usize = 1 << 20;

/// Pads a string with zeros. A kernel that overcommits would grant any amount and then kill some process, perhaps the
/// server, so a large growth is held against the memory that is really free.
pub(super) fn pad(string: &mut Vec<u8>, length: usize) -> Outcome {
    let growth = length.saturating_sub(string.len());
    if growth >= LARGE && (cfg!(fuzzing) || available().is_some_and(|available| growth.saturating_mul(2) > available)) {
        return Err(Stop::OverLimit);
    }
    string.try_reserve(growth).map_err(|_| Stop::OverLimit)?;
    string.resize(string.len() + growth, 0);
    Ok(())
}

/// In bytes, where the system says.
fn available() -> Option<usize> {
    let report = std::fs::read_to_string("/proc/meminfo").ok()?;
    let line = report.lines().find_map(|line| line.strip_prefix("MemAvailable:"))?;
    line.trim().strip_suffix(" kB")?.parse::<usize>().ok()?.checked_mul(1024)
}
