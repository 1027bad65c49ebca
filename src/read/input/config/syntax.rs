//! The syntax of a configuration: lines, words, units and includes.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::Config;
use crate::error::IoContext;
use crate::format::encoding::{glob, unicode, words};
use crate::read::input::{file_names, starts_like_rdb};
use crate::sys::path::{as_path, folder_of, path_in};
use crate::sys::presence::{FileId, if_present, is_file};
use crate::{Error, Result, text};

/// No real configuration comes near these, and a crafted one must not run on and on.
const MOST_BYTES: u64 = 64 << 20;
const MOST_FILES: usize = 10_000;
const DEEPEST_INCLUDE: usize = 16;

pub(super) struct Directive<'t> {
    file: &'t Path,
    line: usize,
    /// In lower case.
    pub name: String,
    rest: &'t [u8],
}

/// How far the reading of a configuration and its includes has come.
#[derive(Default)]
pub(super) struct Includes {
    /// The files that are being read, the outermost first.
    open: Vec<FileId>,
    files: usize,
    bytes: u64,
}

impl Includes {
    pub fn read_file(&mut self, path: &Path, config: &mut Config) -> Result<()> {
        let file = File::open(path).doing("open", path)?;
        let id = FileId::of(&file.metadata().doing("read", path)?);
        let mut text = Vec::new();
        file.take(MOST_BYTES + 1).read_to_end(&mut text).doing("read", path)?;
        if text.len() as u64 > MOST_BYTES || starts_like_rdb(text.get(..9).unwrap_or_default()) {
            return Err(Error::Usage(format!("{} is not a configuration file", text::path(path))));
        }
        self.files += 1;
        self.bytes += text.len() as u64;
        self.open.push(id);
        config.files.push(path.to_owned());
        read_text(path, &text, config, &mut |directive, config| self.follow(directive, config))?;
        self.open.pop();
        Ok(())
    }

    fn follow(&mut self, include: &Directive, config: &mut Config) -> Result<()> {
        let pattern = include.path()?;
        // A server has changed to `dir` by now.
        let mut files = expand(&config.dir.join(&pattern))?;
        if files.is_empty() {
            files = expand(&folder_of(include.file).join(&pattern))?;
        }
        if files.is_empty() && !has_wildcard(pattern.as_os_str()) {
            return Err(include.error(&format!("names {}, which is not there", text::path(&pattern))));
        }
        for file in &files {
            if self.files >= MOST_FILES || self.bytes > MOST_BYTES {
                return Err(include.error("takes the configuration past 10,000 files or 64 MB"));
            }
            if self.open.len() >= DEEPEST_INCLUDE || FileId::at(file)?.is_some_and(|id| self.open.contains(&id)) {
                return Err(include.error(&format!("of {} makes a cycle, or nests too deeply", text::path(file))));
            }
            self.read_file(file, config)?;
        }
        Ok(())
    }
}

pub(super) fn read_text(
    file: &Path,
    text: &[u8],
    config: &mut Config,
    include: &mut dyn FnMut(&Directive, &mut Config) -> Result<()>,
) -> Result<()> {
    let text = unicode::to_utf8(text);
    let line_end = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    for (index, line) in text.split(|&byte| byte == line_end).enumerate() {
        // Joined files have marks in the middle, and DOS ends a file with Ctrl-Z.
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        let line = with_plain_spaces(line.strip_suffix(b"\x1a").unwrap_or(line));
        let line = line.trim_ascii();
        let (name, rest) = line.split_at(line.iter().position(u8::is_ascii_whitespace).unwrap_or(line.len()));
        let name = String::from_utf8_lossy(name).trim_matches(['"', '\'']).to_lowercase();
        let directive = Directive { file, line: index + 1, name, rest };
        if directive.name == "include" { include(&directive, config)? } else { config.apply(&directive)? }
    }
    Ok(())
}

/// A no-break space after a name, as copying from a web page leaves it, would make the directive look unknown.
fn with_plain_spaces(line: &[u8]) -> Vec<u8> {
    let quote = line.iter().position(|byte| b"\"'".contains(byte)).unwrap_or(line.len());
    match str::from_utf8(&line[..quote]) {
        Ok(bare) => [bare.replace('\u{a0}', " ").as_bytes(), &line[quote..]].concat(),
        Err(_) => line.to_vec(),
    }
}

fn has_wildcard(pattern: &OsStr) -> bool {
    pattern.as_encoded_bytes().iter().any(|byte| b"*?[".contains(byte))
}

/// The files that a pattern names, sorted. As in a shell, a wildcard does not match a leading dot.
fn expand(pattern: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = vec![PathBuf::new()];
    for component in pattern.iter() {
        let matches = paths.iter().map(|folder| matches_in(folder, component));
        paths = matches.collect::<Result<Vec<_>>>()?.concat();
    }
    let mut files = Vec::new();
    for path in paths {
        if is_file(&path)? {
            files.push(path);
        }
    }
    Ok(files)
}

fn matches_in(folder: &Path, component: &OsStr) -> Result<Vec<PathBuf>> {
    if !has_wildcard(component) {
        return Ok(vec![folder.join(component)]);
    }
    let wanted = component.as_encoded_bytes();
    let mut names = if_present(file_names(&Path::new(".").join(folder)))?.unwrap_or_default();
    names.retain(|name| (wanted.starts_with(b".") || !name.starts_with(b".")) && glob::matches(wanted, name));
    Ok(names.iter().map(|name| path_in(folder, name)).collect())
}

impl Directive<'_> {
    /// `problem` follows the directive's name. The line itself is never shown.
    fn error(&self, problem: &str) -> Error {
        Error::Usage(format!("{}, line {}: `{}` {problem}", text::path(self.file), self.line, self.name))
    }

    pub fn words(&self) -> Result<Vec<Vec<u8>>> {
        words::split(self.rest).ok_or_else(|| self.error("has unbalanced quotes"))
    }

    pub fn values<const N: usize>(&self) -> Result<[Vec<u8>; N]> {
        let values = self.words()?;
        let has_comment = values.get(N).is_some_and(|extra| extra.starts_with(b"#"));
        let hint = if has_comment { "; a comment needs a line of its own" } else { "" };
        values.try_into().map_err(|_| self.error(&format!("takes {}{hint}", text::count(N as u64, "value"))))
    }

    pub fn word(&self) -> Result<String> {
        self.values().map(|[value]| String::from_utf8_lossy(&value).to_lowercase())
    }

    pub fn choice(&self, choices: &[&'static str]) -> Result<&'static str> {
        let word = self.word()?;
        choices
            .iter()
            .copied()
            .find(|choice| *choice == word)
            .ok_or_else(|| self.error(&format!("must be {}", choices.join(" or "))))
    }

    pub fn flag(&self) -> Result<bool> {
        Ok(self.choice(&["yes", "no"])? == "yes")
    }

    pub fn integer(&self) -> Result<i64> {
        self.word()?.parse().map_err(|_| self.error("must be a whole number"))
    }

    pub fn size(&self) -> Result<u64> {
        let size = super::Config::parse_size(&self.word()?);
        size.ok_or_else(|| self.error("must be a whole number, perhaps with a unit such as kb or mb"))
    }

    pub fn path(&self) -> Result<PathBuf> {
        self.values().map(|[value]| as_path(&value).into())
    }

    pub fn file_name(&self) -> Result<PathBuf> {
        let name = self.path()?;
        (name.file_name() == Some(name.as_os_str()))
            .then_some(name)
            .ok_or_else(|| self.error("must be a name, not a path"))
    }
}
