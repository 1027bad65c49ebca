//! How much memory there is to be had.

use std::path::{Path, PathBuf};

use rustix::process::{Resource, getrlimit};

/// The bytes that this process could still take: the least that the machine and the process's control groups have
/// left, and the free swap that those groups may use. It is `None` where the system does not say.
///
/// The environment variable `RDBTOOL_FREE_MEMORY_MB` overrides it. A cache such as that of ZFS gives way, but the system
/// counts it as used.
pub fn free_memory() -> Option<u64> {
    let stated = std::env::var("RDBTOOL_FREE_MEMORY_MB").ok().and_then(|megabytes| megabytes.parse::<u64>().ok());
    let measured = || super::linux::is_usable().then(|| free_bytes(&|path| std::fs::read_to_string(path).ok()))?;
    stated.map(|megabytes| megabytes.saturating_mul(1 << 20)).or_else(measured)
}

/// The bytes that `ulimit -d` allows this process in all.
pub(crate) fn data_limit() -> Option<u64> {
    getrlimit(Resource::Data).current
}

type Read<'r> = &'r dyn Fn(&Path) -> Option<String>;

fn free_bytes(read: Read) -> Option<u64> {
    let report = read(Path::new("/proc/meminfo"))?;
    let bytes = |name| figure(&report, name)?.checked_mul(1024);
    let (memory, swap) = (bytes("MemAvailable:")?, bytes("SwapFree:").unwrap_or(0));
    let groups = read(Path::new("/proc/self/cgroup")).unwrap_or_default();
    let groups = groups.lines().filter_map(|line| ControlGroup::of(line, read));
    Some(groups.map(|group| group.free(memory, swap)).fold(memory.saturating_add(swap), u64::min))
}

/// The control group that the process is in. It is also bound by the limits of each group above it.
struct ControlGroup<'r> {
    is_v2: bool,
    /// Its own folder first.
    folders: Vec<PathBuf>,
    read: Read<'r>,
}

impl<'r> ControlGroup<'r> {
    /// `line` is `id:controllers:path`.
    fn of(line: &str, read: Read<'r>) -> Option<Self> {
        let (controllers, path) = line.split_once(':')?.1.split_once(":/")?;
        let is_v2 = controllers.is_empty();
        let root = Path::new("/sys/fs/cgroup").join(controllers);
        let folders = Path::new(path).ancestors().map(|group| root.join(group)).collect();
        (is_v2 || controllers.split(',').any(|name| name == "memory")).then_some(Self { is_v2, folders, read })
    }

    /// How much the group may take of the machine's free memory and swap. The page cache gives way under a limit,
    /// so only anonymous memory counts as used.
    fn free(&self, machine_memory: u64, machine_swap: u64) -> u64 {
        let (own_memory, swap, both);
        if self.is_v2 {
            own_memory = self.left("memory.max", |folder| self.stat(folder, "anon"));
            swap = machine_swap
                .min(self.left("memory.swap.max", |folder| self.number(&folder.join("memory.swap.current"))));
            both = u64::MAX;
        } else {
            own_memory = self.left("memory.limit_in_bytes", |folder| self.stat(folder, "total_rss"));
            swap = machine_swap;
            both = self.left("memory.memsw.limit_in_bytes", |folder| {
                self.stat(folder, "total_rss")?.checked_add(self.stat(folder, "total_swap").unwrap_or(0))
            });
        }
        let past_its_limit = if self.swaps_at_its_limit() { swap } else { 0 };
        machine_memory.saturating_add(swap).min(own_memory.saturating_add(past_its_limit)).min(both)
    }

    /// With a swappiness of 0, a group that reaches its limit has a process killed, whatever swap is free.
    fn swaps_at_its_limit(&self) -> bool {
        let own = self.folders.iter().find_map(|folder| self.number(&folder.join("memory.swappiness")));
        own.or_else(|| self.number(Path::new("/proc/sys/vm/swappiness"))) != Some(0)
    }

    /// The least that is left under the limit in the file called `limit`. A limit of `max` is none.
    fn left(&self, limit: &str, used: impl Fn(&Path) -> Option<u64>) -> u64 {
        let left = |folder: &PathBuf| Some(self.number(&folder.join(limit))?.saturating_sub(used(folder).unwrap_or(0)));
        self.folders.iter().filter_map(left).min().unwrap_or(u64::MAX)
    }

    fn stat(&self, folder: &Path, name: &str) -> Option<u64> {
        figure(&(self.read)(&folder.join("memory.stat"))?, name)
    }

    fn number(&self, file: &Path) -> Option<u64> {
        (self.read)(file)?.trim().parse().ok()
    }
}

/// The number that follows `name` at the start of a line.
fn figure(report: &str, name: &str) -> Option<u64> {
    let mut lines = report.lines().map(str::split_whitespace);
    lines.find_map(|mut words| (words.next()? == name).then(|| words.next()?.parse().ok())?)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// On a machine with 90 kB of memory and 10 kB of swap free, and with `more` files.
    fn free(groups: &str, more: &[(&str, &str)]) -> Option<u64> {
        let files = [
            ("/proc/meminfo", "MemFree:  1 kB\nMemAvailable:  90 kB\nSwapFree:  10 kB\n"),
            ("/proc/self/cgroup", groups),
            ("/sys/fs/cgroup/pod/job/memory.max", "max\n"),
            ("/sys/fs/cgroup/pod/memory.max", "9000\n"),
            ("/sys/fs/cgroup/pod/memory.stat", "anon_thp 7\nanon 2000\nfile 6000\n"),
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "5000\n"),
            ("/sys/fs/cgroup/memory/memory.stat", "rss 1\ntotal_rss 1000\ntotal_swap 200\n"),
        ];
        let file = |path: &Path| files.iter().chain(more).find(|(name, _)| path == Path::new(name));
        free_bytes(&|path| file(path).map(|(_, text)| (*text).into()))
    }

    #[test]
    fn the_tightest_of_the_machine_and_its_control_groups_counts() {
        assert_eq!(free("0::/other\n", &[]), Some(102_400));
        assert_eq!(free("0::/pod/job\n", &[]), Some(7000 + 10_240));
        // A container sees its own group as the root, whatever the path says.
        assert_eq!(free("4:memory:/docker/1\n3:cpu:/\n", &[]), Some(4000 + 10_240));
    }

    #[test]
    fn swap_counts_only_as_far_as_the_control_group_may_use_it() {
        let (v2, v1) = ("0::/pod/job\n", "4:memory:/docker/1\n0::/\n");
        let (limit, used) = ("/sys/fs/cgroup/pod/memory.swap.max", "/sys/fs/cgroup/pod/memory.swap.current");
        assert_eq!(free(v2, &[(limit, "0\n"), (used, "0\n")]), Some(7000));
        assert_eq!(free(v2, &[(limit, "500\n"), (used, "100\n")]), Some(7400));
        assert_eq!(free(v2, &[(limit, "max\n"), (used, "100\n")]), Some(7000 + 10_240));
        assert_eq!(free(v2, &[("/proc/sys/vm/swappiness", "0\n")]), Some(7000));
        assert_eq!(free("0::/other\n", &[("/sys/fs/cgroup/other/memory.swap.max", "0\n")]), Some(92_160));

        assert_eq!(free(v1, &[("/sys/fs/cgroup/memory/memory.memsw.limit_in_bytes", "6000\n")]), Some(4800));
        assert_eq!(free(v1, &[("/sys/fs/cgroup/memory/memory.swappiness", "0\n")]), Some(4000));
        // Without a limit to reach, the machine's own shortage still leads to swapping.
        assert_eq!(free("0::/other\n", &[("/proc/sys/vm/swappiness", "0\n")]), Some(102_400));
    }
}
