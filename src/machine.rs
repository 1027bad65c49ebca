//! How much memory there is to be had.

use std::path::Path;

/// The bytes that this process could still take: the least that the machine and the process's control groups have
/// left, and the free swap. It is `None` where the system does not say.
///
/// The environment variable `RDBTOOL_FREE_MEMORY_MB` overrides it. A cache such as that of ZFS gives way, but the system
/// counts it as used.
pub fn free_memory() -> Option<u64> {
    let stated = std::env::var("RDBTOOL_FREE_MEMORY_MB").ok().and_then(|megabytes| megabytes.parse::<u64>().ok());
    let measured = || free_bytes(&|path| std::fs::read_to_string(path).ok());
    stated.map(|megabytes| megabytes.saturating_mul(1 << 20)).or_else(measured)
}

type Read<'r> = &'r dyn Fn(&Path) -> Option<String>;

fn free_bytes(read: Read) -> Option<u64> {
    let report = read(Path::new("/proc/meminfo"))?;
    let bytes = |name| figure(&report, name)?.checked_mul(1024);
    let groups = read(Path::new("/proc/self/cgroup")).unwrap_or_default();
    let least = groups.lines().filter_map(|line| free_in_group(line, read)).fold(bytes("MemAvailable:")?, u64::min);
    least.checked_add(bytes("SwapFree:").unwrap_or(0))
}

/// `line` is `id:controllers:path`. The page cache gives way under a limit, so only anonymous memory counts as used.
fn free_in_group(line: &str, read: Read) -> Option<u64> {
    let (controllers, path) = line.split_once(':')?.1.split_once(":/")?;
    let (root, limit, used) = match controllers {
        "" => ("/sys/fs/cgroup", "memory.max", "anon"),
        "memory" => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
        _ => return None,
    };
    let free = |group: &Path| {
        let folder = Path::new(root).join(group);
        let limit: u64 = read(&folder.join(limit))?.trim().parse().ok()?;
        Some(limit.saturating_sub(figure(&read(&folder.join("memory.stat"))?, used)?))
    };
    Path::new(path).ancestors().filter_map(free).min()
}

/// The number that follows `name` at the start of a line.
fn figure(report: &str, name: &str) -> Option<u64> {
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
        assert_eq!(free("0::/pod/job\n"), Some(7000 + 10_240));
        // A container sees its own group as the root, whatever the path says.
        assert_eq!(free("4:memory:/docker/1\n3:cpu:/\n"), Some(4000 + 10_240));
    }
}
