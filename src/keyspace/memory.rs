//! Keeping a log from filling the machine's memory.
//!
//! A kernel that overcommits grants any amount and then kills some process, perhaps the server. So whatever can make
//! much data out of few bytes of log claims the memory first, and the claims are held against what is really free.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::context::{Outcome, Stop};

/// The machine is looked at once this much has been claimed.
const STEP: usize = 16 << 20;
/// What must stay free, for the claims until the next look.
const RESERVE: usize = 2 * STEP;
/// A fuzzer's verdict on an input must not depend on the machine.
const MOST_WHEN_FUZZING: usize = 64 << 10;

static CLAIMED_SINCE_LOOK: AtomicUsize = AtomicUsize::new(0);

/// Twice `bytes` must be free, since a value is encoded in memory when it is written out.
pub(super) fn claim(bytes: usize) -> Outcome {
    let fits = if cfg!(fuzzing) {
        bytes <= MOST_WHEN_FUZZING
    } else if CLAIMED_SINCE_LOOK.fetch_add(bytes, Relaxed).saturating_add(bytes) < STEP {
        true
    } else {
        CLAIMED_SINCE_LOOK.store(0, Relaxed);
        let free = free_bytes(&|path| std::fs::read_to_string(path).ok());
        free.is_none_or(|free| bytes.saturating_mul(2).saturating_add(RESERVE) <= free)
    };
    if fits { Ok(()) } else { Err(Stop::OutOfMemory) }
}

/// For the commands in `bytes` of log. Most store about their own size, but they may all replace the same value.
pub(super) fn claim_for_log(bytes: usize) -> Outcome {
    claim(bytes.min(STEP))
}

/// Pads a string with zeros.
#[inline]
pub(super) fn pad(string: &mut Vec<u8>, length: usize) -> Outcome {
    /// Less than this is about the size of the command, which has been claimed with its round.
    const NOTABLE: usize = 256;
    let growth = length.saturating_sub(string.len());
    if growth >= NOTABLE {
        claim(growth)?;
    }
    string.try_reserve(growth).map_err(|_| Stop::OutOfMemory)?;
    string.resize(string.len() + growth, 0);
    Ok(())
}

type Read<'r> = &'r dyn Fn(&Path) -> Option<String>;

/// The least that the machine and the process's control groups have left, where the system says.
fn free_bytes(read: Read) -> Option<usize> {
    let report = read(Path::new("/proc/meminfo"))?;
    let machine = (figure(&report, "MemAvailable:")? + figure(&report, "SwapFree:").unwrap_or(0)).checked_mul(1024)?;
    let groups = read(Path::new("/proc/self/cgroup")).unwrap_or_default();
    groups.lines().filter_map(|line| free_in_group(line, read)).chain([machine]).min()
}

/// `line` is `id:controllers:path`. The page cache gives way under a limit, so only anonymous memory counts as used.
fn free_in_group(line: &str, read: Read) -> Option<usize> {
    let (controllers, path) = line.split_once(':')?.1.split_once(":/")?;
    let (root, limit, used) = match controllers {
        "" => ("/sys/fs/cgroup", "memory.max", "anon"),
        "memory" => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
        _ => return None,
    };
    let free = |group: &Path| {
        let folder = Path::new(root).join(group);
        let limit: usize = read(&folder.join(limit))?.trim().parse().ok()?;
        Some(limit.saturating_sub(figure(&read(&folder.join("memory.stat"))?, used)?))
    };
    Path::new(path).ancestors().filter_map(free).min()
}

/// The number that follows `name` at the start of a line.
fn figure(report: &str, name: &str) -> Option<usize> {
    let mut lines = report.lines().map(str::split_whitespace);
    lines.find_map(|mut words| (words.next()? == name).then(|| words.next()?.parse().ok())?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_of_the_machine_and_its_control_groups_counts() {
        let free = |groups: &str| {
            let files = [
                ("/proc/meminfo", "MemFree:  1 kB\nMemAvailable:  90 kB\nSwapFree:  10 kB\n"),
                ("/proc/self/cgroup", groups),
                ("/sys/fs/cgroup/pod/job/memory.max", "max\n"),
                ("/sys/fs/cgroup/pod/memory.max", "9000\n"),
                ("/sys/fs/cgroup/pod/memory.stat", "anon_thp 7\nanon 2000\nfile 6000\n"),
                ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "5000\n"),
                ("/sys/fs/cgroup/memory/memory.stat", "rss 1\ntotal_rss 1000\n"),
            ];
            free_bytes(&|path| files.iter().find(|(name, _)| path == Path::new(name)).map(|(_, text)| (*text).into()))
        };
        assert_eq!(free("0::/other\n"), Some(102_400));
        assert_eq!(free("0::/pod/job\n"), Some(7000));
        // A container sees its own group as the root, whatever the path says.
        assert_eq!(free("4:memory:/docker/1\n3:cpu:/\n"), Some(4000));
    }
}
