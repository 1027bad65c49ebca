//! A server's configuration: where its data is, and the settings that decide whether that loads.
//!
//! `syntax` turns files into directives, and this module gives a meaning to the few that matter. No other directive
//! is looked at beyond its name, so a password never reaches a message.

mod modules;
mod syntax;

use std::path::{Path, PathBuf};

use self::modules::LoadedModules;
use self::syntax::Directive;
use super::upgrade::file_outside_manifest;
use crate::format::aof::Renames;
use crate::format::rdb::write::Thresholds;
use crate::sys::path::folder_of;
use crate::sys::presence::exists;
use crate::{Result, Server};

/// The settings of a `redis.conf` or `valkey.conf` that bear on its data files. The default is a server's own.
///
/// ```no_run
/// let config = rdbtool::Config::load("/etc/redis/redis.conf")?;
/// let input = rdbtool::Input::of_server(&config, None)?;
/// # Ok::<(), rdbtool::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Config {
    /// The file that it was read from, and then those that were included.
    pub(crate) files: Vec<PathBuf>,
    pub(crate) dir: PathBuf,
    pub(crate) db_file_name: PathBuf,
    pub(crate) append_only: bool,
    pub(crate) append_file_name: PathBuf,
    pub(crate) append_dir_name: PathBuf,
    pub(crate) loads_truncated: bool,
    pub(crate) most_corrupt_tail: u64,
    databases: u64,
    cluster_databases: u64,
    pub(crate) is_cluster: bool,
    pub(crate) longest_string: u64,
    pub(crate) has_checksum: bool,
    pub(crate) sanitizes: bool,
    pub(crate) is_version_relaxed: bool,
    pub(crate) modules: LoadedModules,
    pub(crate) renames: Renames,
    pub(crate) compresses: bool,
    pub(crate) uses_preamble: bool,
    pub(crate) thresholds: Thresholds,
    pub(crate) hll_sparse_max_bytes: u64,
    pub(crate) rewrite_percentage: u64,
    pub(crate) rewrite_min_size: u64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            files: Vec::new(),
            dir: PathBuf::new(),
            db_file_name: "dump.rdb".into(),
            append_only: false,
            append_file_name: "appendonly.aof".into(),
            append_dir_name: "appendonlydir".into(),
            loads_truncated: true,
            most_corrupt_tail: 0,
            databases: 16,
            cluster_databases: 1,
            is_cluster: false,
            longest_string: 512 << 20,
            has_checksum: true,
            sanitizes: false,
            is_version_relaxed: false,
            modules: LoadedModules::default(),
            renames: Renames::default(),
            compresses: true,
            uses_preamble: true,
            thresholds: Thresholds::default(),
            hll_sparse_max_bytes: 3000,
            rewrite_percentage: 100,
            rewrite_min_size: 64 << 20,
        }
    }
}

impl Config {
    /// Reads a number of bytes as a server's configuration has it: `1k` is 1,000 and `1kb` is 1,024, in any case.
    pub fn parse_size(word: &str) -> Option<u64> {
        let (digits, unit) =
            word.split_at(word.find(|character: char| !character.is_ascii_digit()).unwrap_or(word.len()));
        let factor = match unit.to_ascii_lowercase().as_str() {
            "" | "b" => 1,
            "k" => 1000,
            "kb" => 1 << 10,
            "m" => 1_000_000,
            "mb" => 1 << 20,
            "g" => 1_000_000_000,
            "gb" => 1 << 30,
            _ => return None,
        };
        digits.parse::<u64>().ok()?.checked_mul(factor)
    }

    /// Reads a configuration file and those that it includes.
    ///
    /// A relative path in it starts at the current folder, as it does for a server. If nothing is there, it starts at
    /// the file's own folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let (path, mut config) = (path.as_ref(), Self::default());
        syntax::Includes::default().read_file(path, &mut config)?;
        let beside = folder_of(path).join(&config.dir);
        if !config.may_have_data_in(&config.dir) && config.may_have_data_in(&beside) {
            config.dir = beside;
        }
        Ok(config)
    }

    #[cfg(any(test, fuzzing))]
    pub(crate) fn of_text(text: &[u8]) -> Result<Self> {
        let mut config = Self::default();
        syntax::read_text(Path::new("redis.conf"), text, &mut config, &mut |_, _| Ok(())).map(|()| config)
    }

    /// The folder that the server keeps its data in.
    pub fn dir(&self) -> &Path {
        if self.dir.as_os_str().is_empty() { Path::new(".") } else { &self.dir }
    }

    /// The same settings for a server whose data is in `dir`.
    #[must_use]
    pub fn in_dir(self, dir: impl Into<PathBuf>) -> Self {
        Self { dir: dir.into(), ..self }
    }

    /// A folder that cannot be read may. That is an error only for a job that goes on to look there.
    fn may_have_data_in(&self, dir: &Path) -> bool {
        let names = [&self.db_file_name, &self.append_file_name, &self.append_dir_name];
        names.iter().any(|name| !matches!(exists(&dir.join(name)), Ok(false)))
    }

    pub(crate) fn databases(&self) -> u64 {
        if self.is_cluster { self.cluster_databases } else { self.databases }
    }

    pub(crate) fn snapshot_path(&self) -> PathBuf {
        self.dir.join(&self.db_file_name)
    }

    pub(crate) fn manifest_path(&self) -> PathBuf {
        let mut name = self.append_file_name.clone().into_os_string();
        name.push(".manifest");
        self.dir.join(&self.append_dir_name).join(name)
    }

    /// What `server`, or one since Redis 7.0, would load. It may not exist.
    pub(crate) fn data_path(&self, server: Option<Server>) -> Result<PathBuf> {
        let (manifest, single) = (self.manifest_path(), self.dir.join(&self.append_file_name));
        Ok(match self.append_only {
            false => self.snapshot_path(),
            true if server.is_some_and(|server| !server.has(crate::format::server::Feature::Manifest)) => single,
            // A server takes a single file over if it has no manifest yet.
            true if !exists(&manifest)? && exists(&single)? => single,
            true if file_outside_manifest(&manifest)?.is_some() => single,
            true => manifest,
        })
    }

    fn apply(&mut self, directive: &Directive) -> Result<()> {
        // Each threshold has been named after the encoding of its day.
        let name = directive.name.replace("-zipmap-", "-listpack-").replace("-ziplist-", "-listpack-");
        let limits = &mut self.thresholds;
        match name.as_str() {
            "dir" => self.dir.push(directive.path()?),
            "dbfilename" => self.db_file_name = directive.file_name()?,
            "appendonly" => self.append_only = directive.flag()?,
            "appendfilename" => self.append_file_name = directive.file_name()?,
            "appenddirname" => self.append_dir_name = directive.file_name()?,
            "aof-load-truncated" => self.loads_truncated = directive.flag()?,
            "aof-load-corrupt-tail-max-size" => self.most_corrupt_tail = directive.size()?,
            "databases" => self.databases = directive.size()?,
            "cluster-databases" => self.cluster_databases = directive.size()?,
            "cluster-enabled" => self.is_cluster = directive.flag()?,
            "proto-max-bulk-len" => self.longest_string = directive.size()?,
            "rdbchecksum" => self.has_checksum = directive.flag()?,
            "sanitize-dump-payload" => self.sanitizes = directive.choice(&["yes", "no", "clients"])? == "yes",
            "rdb-version-check" => self.is_version_relaxed = directive.choice(&["strict", "relaxed"])? == "relaxed",
            "loadmodule" => self.modules.load(directive),
            "rename-command" => directive.values().map(|[old, new]| self.renames.add(&old, &new))?,
            "rdbcompression" => self.compresses = directive.choice(&["yes", "no", "lzf", "lz4", "zstd"])? != "no",
            "aof-use-rdb-preamble" => self.uses_preamble = directive.flag()?,
            "auto-aof-rewrite-percentage" => self.rewrite_percentage = directive.size()?,
            "auto-aof-rewrite-min-size" => self.rewrite_min_size = directive.size()?,
            "hll-sparse-max-bytes" => self.hll_sparse_max_bytes = directive.size()?,
            "hash-max-listpack-entries" => limits.hash_entries = directive.size()?,
            "hash-max-listpack-value" => limits.hash_value = directive.size()?,
            "list-max-listpack-size" => limits.list_node = directive.integer()?,
            "set-max-intset-entries" => limits.intset_entries = directive.size()?,
            "set-max-listpack-entries" => limits.set_entries = directive.size()?,
            "set-max-listpack-value" => limits.set_value = directive.size()?,
            "zset-max-listpack-entries" => limits.zset_entries = directive.size()?,
            "zset-max-listpack-value" => limits.zset_value = directive.size()?,
            "stream-node-max-bytes" => limits.stream_node_bytes = directive.size()?,
            "stream-node-max-entries" => limits.stream_node_entries = directive.size()?,
            _ => self.modules.set(directive),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_servers_syntax() {
        let text = b"# caf\xe9\r\nDIR \"/a b\"\nvm-enabled no\nrequirepass \"open\n\tAppendOnly YES \nappendonly no\n\
            hash-max-zipmap-value 1k\nzset-max-ziplist-value 1KB\nlist-max-ziplist-size -3\ndbfilename 'x\\'y.rdb'";
        let config = Config::of_text(text).unwrap();
        let Thresholds { hash_value, zset_value, list_node, .. } = config.thresholds;
        assert_eq!(
            (config.data_path(None).unwrap(), hash_value, zset_value, list_node),
            ("/a b/x'y.rdb".into(), 1000, 1024, -3)
        );
    }

    #[test]
    fn a_bad_value_is_named_by_its_line() {
        for line in [
            "appendonly true",
            "databases many",
            "dir",
            "dir a b",
            "dbfilename a/b",
            "dir \"open",
            "appendonly yes # why",
        ] {
            let message = Config::of_text(format!("\n{line}").as_bytes()).unwrap_err().to_string();
            assert!(message.starts_with("redis.conf, line 2"), "{message}");
        }
    }
}
