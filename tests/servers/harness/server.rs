//! Starting and stopping servers. Each has a temporary folder and listens only on a Unix socket in it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use tempfile::TempDir;

use super::client::{Client, PATIENCE};
use super::release::Release;
use super::resp::Reply;

const POLL_INTERVAL: Duration = Duration::from_millis(1);

/// The strictest loader, and no file written or replaced unless a test asks.
const DEFAULT_SETTINGS: &[(&str, &str)] = &[
    ("port", "0"),
    ("unixsocket", "sock"),
    ("save", ""),
    ("appendfsync", "no"),
    ("auto-aof-rewrite-percentage", "0"),
    ("aof-load-truncated", "no"),
];
const SETTINGS_SINCE_6: &[(&str, &str)] = &[("sanitize-dump-payload", "yes"), ("crash-memcheck-enabled", "no")];

/// A server that is yet to start: its settings and the files that it will find.
pub struct Launch {
    release: Release,
    folder: TempDir,
    options: Vec<String>,
}

impl Launch {
    pub fn new(release: Release) -> Self {
        let folder = TempDir::new().expect("a temporary folder");
        let launch = Self { release, folder, options: Vec::new() }.set_all(DEFAULT_SETTINGS);
        if release == Release::Redis5_0 { launch } else { launch.set_all(SETTINGS_SINCE_6) }
    }

    /// A server with its own defaults and a configuration file that holds `settings`. Also returns that file's path.
    pub fn configured(release: Release, settings: &str, files: &[(String, Vec<u8>)]) -> (Self, PathBuf) {
        let folder = TempDir::new().expect("a temporary folder");
        for (name, content) in files {
            fs::create_dir_all(folder.path().join(name).parent().unwrap()).unwrap();
            fs::write(folder.path().join(name), content).unwrap();
        }
        let config = folder.path().join("redis.conf");
        fs::write(&config, format!("port 0\nunixsocket sock\nsave ''\ndir {}\n{settings}\n", folder.path().display()))
            .unwrap();
        (Self { release, options: vec![config.display().to_string()], folder }, config)
    }

    /// Sets a `redis.conf` directive. The last value given wins.
    pub fn set(mut self, name: &str, value: &str) -> Self {
        self.options.extend([format!("--{name}"), value.to_owned()]);
        self
    }

    /// Sets a directive of several words.
    pub fn set_words(mut self, directive: &str) -> Self {
        self.options.extend(format!("--{directive}").split(' ').map(str::to_owned));
        self
    }

    pub fn set_all(self, settings: &[(&str, &str)]) -> Self {
        settings.iter().fold(self, |launch, (name, value)| launch.set(name, value))
    }

    pub fn with_rdb(self, content: &[u8]) -> Self {
        fs::write(self.folder.path().join("dump.rdb"), content).unwrap();
        self
    }

    /// A single-file AOF, which newer servers move into a folder by themselves.
    pub fn with_aof(self, content: &[u8]) -> Self {
        fs::write(self.folder.path().join("appendonly.aof"), content).unwrap();
        self.set("appendonly", "yes")
    }

    /// A copy of `path`: an AOF folder, a file named `*.aof`, or else an RDB.
    pub fn with_copy_of(self, path: &Path) -> Self {
        if path.is_dir() {
            let copy = self.folder.path().join("appendonlydir");
            fs::create_dir(&copy).unwrap();
            for entry in fs::read_dir(path).unwrap().map(Result::unwrap) {
                fs::copy(entry.path(), copy.join(entry.file_name())).unwrap();
            }
            return self.set("appendonly", "yes");
        }
        let content = fs::read(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
        if path.extension() == Some("aof".as_ref()) { self.with_aof(&content) } else { self.with_rdb(&content) }
    }

    /// Starts a server that must come up.
    #[track_caller]
    pub fn start(self) -> Server {
        let release = self.release;
        match self.try_start() {
            Ok(server) => server,
            Err(refusal) => panic!("{release} did not start: {refusal}\n{}", refusal.log),
        }
    }

    /// Answers "does it load?" by whether the server comes to take commands: a refusal can exit with status 0.
    pub fn try_start(self) -> Result<Server, Refusal> {
        let Self { release, folder, options } = self;
        let log = File::create(folder.path().join("log")).unwrap();
        let process = Command::new(release.executable())
            .args(options)
            .current_dir(&folder)
            .stdin(Stdio::null())
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {release}: {error}"));
        let mut server = Server { release, process, folder };
        let started = Instant::now();
        while !server.takes_commands() {
            if server.process.try_wait().unwrap().is_some() {
                return Err(Refusal::from_log(server.log()));
            }
            assert!(started.elapsed() < PATIENCE, "{release} neither came up nor exited:\n{}", server.log());
            thread::sleep(POLL_INTERVAL);
        }
        Ok(server)
    }
}

/// A running server. Dropping it kills the process and removes its folder.
pub struct Server {
    pub release: Release,
    process: Child,
    folder: TempDir,
}

impl Server {
    pub fn client(&self) -> Client {
        Client::connect(&self.path("sock")).unwrap_or_else(|error| panic!("{error}:\n{}", self.log()))
    }

    pub fn socket(&self) -> PathBuf {
        self.path("sock")
    }

    /// Saves an RDB and returns its path.
    pub fn save(&self) -> PathBuf {
        self.client().run("SAVE");
        self.path("dump.rdb")
    }

    /// A second server on an RDB or AOF that this one wrote. `None` if it refuses that, which only Redis 8.10 may: its
    /// commands can leave a stream in a state that it does not load.
    #[track_caller]
    pub fn another_on(&self, path: &Path) -> Option<Self> {
        let launch = Launch::new(self.release).with_copy_of(path);
        if self.release == Release::Redis8_10 { launch.try_start().ok() } else { Some(launch.start()) }
    }

    /// The AOF's file or folder. It holds every command that has been answered.
    pub fn aof(&self) -> PathBuf {
        self.path(self.release.aof_name())
    }

    /// Folds the AOF into a new base, and waits until that is in place.
    pub fn rewrite_aof(&self) {
        let mut client = self.client();
        client.run("BGREWRITEAOF");
        let started = Instant::now();
        loop {
            let info = client.run("INFO persistence").text();
            if info.contains("aof_rewrite_in_progress:0") && info.contains("aof_rewrite_scheduled:0") {
                return assert!(info.contains("aof_last_bgrewrite_status:ok"), "the rewrite failed:\n{}", self.log());
            }
            assert!(started.elapsed() < PATIENCE, "the rewrite does not end:\n{}", self.log());
            thread::sleep(POLL_INTERVAL);
        }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.path("log")).unwrap()).into_owned()
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A server listens before it has loaded, and answers a data command with an error until it has.
    fn takes_commands(&self) -> bool {
        let reply = Client::connect(&self.path("sock")).and_then(|mut client| client.send(&["DBSIZE"]));
        matches!(reply, Ok(Reply::Data(_)))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // These fail only if the process is gone already.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// A server exited while loading. Displays as the lines of its log that say why.
pub struct Refusal {
    pub log: String,
    reason: String,
}

impl Refusal {
    /// Panics if the server never got to its files, so that a broken setup is not taken for a verdict on them.
    fn from_log(log: String) -> Self {
        let Some((_, loading)) = log.split_once("Server initialized") else {
            panic!("the server exited before loading anything:\n{log}");
        };
        let warnings = loading.lines().filter_map(|line| Some(line.split_once(" # ")?.1));
        let reasons: Vec<_> = warnings.filter(|line| !line.starts_with("WARNING")).take(3).collect();
        let last_line = log.lines().last().unwrap_or_default();
        let reason = if reasons.is_empty() { last_line.to_owned() } else { reasons.join(" / ") };
        Self { log, reason }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.reason.escape_debug())
    }
}
