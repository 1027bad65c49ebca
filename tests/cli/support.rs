//! Building files byte by byte, and running the binary on them.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use assert_cmd::Command;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_rdbtool");

pub fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("samples").join(name)
}

pub fn read_sample(name: &str) -> Vec<u8> {
    fs::read(sample(name)).unwrap()
}

/// An RDB length.
pub fn length(value: usize) -> Vec<u8> {
    match value {
        0..64 => vec![value as u8],
        64..16384 => (value as u16 | 0x4000).to_be_bytes().to_vec(),
        _ => [&[0x80][..], &(value as u32).to_be_bytes()].concat(),
    }
}

/// A plain RDB string.
pub fn string(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    [&length(bytes.as_ref().len()), bytes.as_ref()].concat()
}

/// A key of any type, whose value is already encoded.
pub fn key(type_byte: u8, name: impl AsRef<[u8]>, value: &[u8]) -> Vec<u8> {
    [&[type_byte][..], &string(name), value].concat()
}

pub fn string_key(name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Vec<u8> {
    key(0, name, &string(value))
}

/// A count and then that many encoded items.
pub fn counted(items: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    let items: Vec<_> = items.into_iter().collect();
    [length(items.len()), items.concat()].concat()
}

/// A listpack, as an RDB string. Entries below `"128"` that are numbers are stored as integers.
pub fn listpack(entries: &[&str]) -> Vec<u8> {
    let encode = |entry: &&str| match entry.parse::<i8>() {
        Ok(small @ 0..) => vec![small as u8, 1],
        _ => [&[0x80 | entry.len() as u8], entry.as_bytes(), &[entry.len() as u8 + 1]].concat(),
    };
    let body: Vec<u8> = entries.iter().flat_map(encode).collect();
    string([&(body.len() as u32 + 7).to_le_bytes()[..], &(entries.len() as u16).to_le_bytes(), &body, &[0xff]].concat())
}

pub fn aux(name: &str, value: &str) -> Vec<u8> {
    [vec![0xfa], string(name), string(value)].concat()
}

/// A whole RDB with this header and these records.
pub fn rdb(header: &str, records: &[Vec<u8>]) -> Vec<u8> {
    let mut bytes = [header.as_bytes(), &records.concat(), &[0xff]].concat();
    bytes.extend(crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Redis, &bytes).to_le_bytes());
    bytes
}

pub fn command(args: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let bulk = |arg: &[u8]| [format!("${}\r\n", arg.len()).as_bytes(), arg, b"\r\n"].concat();
    format!("*{}\r\n", args.len())
        .into_bytes()
        .into_iter()
        .chain(args.iter().flat_map(|arg| bulk(arg.as_ref())))
        .collect()
}

/// Commands from a script in which `;` parts commands and spaces part arguments.
pub fn aof(script: &str) -> Vec<u8> {
    script.split(';').flat_map(|line| command(&line.split_whitespace().collect::<Vec<_>>())).collect()
}

/// `count` times the script, with a number in place of each `@`.
pub fn many(count: usize, script: &str) -> Vec<u8> {
    (0..count).flat_map(|n| aof(&script.replace('@', &n.to_string()))).collect()
}

/// `bytes` with the first `from` replaced.
pub fn replaced(bytes: &[u8], from: impl AsRef<[u8]>, to: impl AsRef<[u8]>) -> Vec<u8> {
    let at = memchr::memmem::find(bytes, from.as_ref()).expect("the bytes to replace are there");
    [&bytes[..at], to.as_ref(), &bytes[at + from.as_ref().len()..]].concat()
}

/// The bytes that JSON spells as a string or in base64.
pub fn bytes_of(value: &Value) -> Vec<u8> {
    match value.as_str() {
        Some(text) => text.into(),
        None => BASE64_STANDARD.decode(value["base64"].as_str().unwrap()).unwrap(),
    }
}

/// One field of each object in a JSON array.
pub fn column(list: &Value, field: &str) -> Value {
    list.as_array().unwrap().iter().map(|each| each[field].clone()).collect()
}

/// A temporary folder that the binary runs in.
pub struct Folder(TempDir);

pub struct Run {
    pub code: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn with(name: &str, content: &[u8]) -> Self {
        let folder = Self::new();
        folder.write(name, content);
        folder
    }

    /// A copy of a sample AOF folder, called `aof`.
    pub fn with_sample_parts(server: &str) -> Self {
        let folder = Self::new();
        for entry in fs::read_dir(sample(server).join("appendonlydir")).unwrap().map(Result::unwrap) {
            folder.write(&format!("aof/{}", entry.file_name().display()), &fs::read(entry.path()).unwrap());
        }
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: &[u8]) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// The sorted names in a subfolder.
    pub fn names(&self, subfolder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(subfolder)).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Runs the binary with arguments that spaces part.
    pub fn run(&self, args: &str) -> Run {
        self.pipe(args, &[])
    }

    pub fn pipe(&self, args: &str, stdin: &[u8]) -> Run {
        self.run_program(Command::new(BINARY).args(args.split_whitespace()).write_stdin(stdin))
    }

    /// Runs a shell script in which `rdbtool` is the binary.
    pub fn shell(&self, script: &str) -> Run {
        self.shell_under(&[], script)
    }

    /// The same, started by `wrapper`, such as `unshare --mount`.
    pub fn shell_under(&self, wrapper: &[&str], script: &str) -> Run {
        let binaries = Path::new(BINARY).parent().unwrap().display();
        let path = format!("PATH={binaries}:{}", std::env::var("PATH").unwrap());
        self.run_program(Command::new("env").arg(path).args(wrapper).args(["bash", "-c", script]))
    }

    /// The same, for a user whom the modes of files bind. Root gives up the capabilities that exempt it.
    pub fn shell_as_user(&self, script: &str) -> Run {
        let is_root = fs::metadata(self.path(".")).unwrap().uid() == 0;
        self.shell_under(if is_root { &["setpriv", "--bounding-set=-all", "--inh-caps=-all"] } else { &[] }, script)
    }

    /// The content of each file in the folder and below it, by its path.
    pub fn contents(&self) -> BTreeMap<String, Vec<u8>> {
        let (mut files, mut folders) = (BTreeMap::new(), vec![String::new()]);
        while let Some(folder) = folders.pop() {
            for path in self.names(&folder).into_iter().map(|name| format!("{folder}{name}")) {
                let entry = fs::symlink_metadata(self.path(&path)).unwrap();
                if entry.is_dir() {
                    folders.push(path + "/");
                } else if entry.is_file() {
                    files.insert(path.clone(), self.read(&path));
                }
            }
        }
        files
    }

    pub fn run_program(&self, command: &mut Command) -> Run {
        let output = command.current_dir(self.0.path()).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(!stderr.contains("panicked"), "{stderr}");
        Run { code: output.status.code().unwrap_or(-1), stdout: output.stdout, stderr }
    }
}

impl Run {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{:.2000}{}", self.text(), self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        let all = self.text() + &self.stderr;
        assert!(all.contains(words), "{words:?} is not in:\n{all:.2000}");
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}: {:.500}{}", self.text(), self.stderr))
    }

    pub fn records(&self) -> Vec<Value> {
        self.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// The `key` of each record that has one.
    pub fn keys(&self) -> Vec<String> {
        self.records().iter().filter_map(|record| Some(record["key"].as_str()?.to_owned())).collect()
    }

    /// Each finding of a report as `severity code`.
    pub fn findings(&self) -> Vec<String> {
        let word = |value: &Value| value.as_str().unwrap().to_owned();
        self.json()["findings"]
            .as_array()
            .unwrap()
            .iter()
            .map(|f| word(&f["severity"]) + " " + &word(&f["code"]))
            .collect()
    }
}
