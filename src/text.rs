//! Spelling bytes, paths and numbers for a person to read.
//!
//! Keys and file names come from untrusted files, so nothing that these functions return can drive a terminal.

use std::fmt::Write;
use std::path::Path;

/// Shows printable characters as they are, and everything else as `\xNN` for each byte.
pub fn escape(bytes: &[u8]) -> String {
    let mut text = String::new();
    let hex = |text: &mut String, bytes: &[u8]| bytes.iter().for_each(|byte| _ = write!(text, "\\x{byte:02x}"));
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '\\' => text.push_str("\\\\"),
                '"' | '\'' => text.push(character),
                // This also covers invisible and direction-changing characters.
                _ if character.escape_debug().len() > 1 => {
                    hex(&mut text, character.encode_utf8(&mut [0; 4]).as_bytes())
                }
                _ => text.push(character),
            }
        }
        hex(&mut text, chunk.invalid());
    }
    text
}

/// A key in quotes, escaped, and cut short if it is long.
pub fn key(bytes: &[u8]) -> String {
    const LONGEST: usize = 120;
    let shown = escape(&bytes[..bytes.len().min(LONGEST)]).replace('"', "\\\"");
    format!("\"{shown}\"{}", if bytes.len() > LONGEST { "..." } else { "" })
}

/// A path, escaped.
pub fn path(path: &Path) -> String {
    escape(path.as_os_str().as_encoded_bytes())
}

/// A number with commas between its thousands.
pub fn number(value: u64) -> String {
    let digits = value.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// A number and its noun, such as `1 key` or `2,000 keys`.
pub fn count(value: u64, noun: &str) -> String {
    format!("{} {noun}{}", number(value), if value == 1 { "" } else { "s" })
}

/// A number of bytes in decimal units, such as `950 B` or `1.2 MB`.
pub fn size(bytes: u64) -> String {
    let mut scaled = bytes as f64;
    for unit in ["kB", "MB", "GB", "TB", "PB", "EB"] {
        scaled /= 1000.0;
        if bytes >= 1000 && scaled < 999.95 {
            return format!("{scaled:.1} {unit}");
        }
    }
    format!("{bytes} B")
}

/// A part of a whole in whole percent. It is `0%` only for nothing, and `100%` only for all.
pub fn share(part: u64, whole: u64) -> String {
    match (100.0 * part as f64 / whole.max(1) as f64).round() {
        0.0 if part > 0 => "<1%".to_owned(),
        100.0 if part < whole => ">99%".to_owned(),
        percent => format!("{percent}%"),
    }
}

/// A path as a word that a shell reads back, for commands that a report suggests.
pub fn shell_word(path: &Path) -> String {
    let bytes = path.as_os_str().as_encoded_bytes();
    let prefix = if bytes.len() > 1 && bytes.starts_with(b"-") { "./" } else { "" };
    let escaped = escape(bytes);
    if !bytes.is_empty() && bytes.iter().all(|byte| byte.is_ascii_alphanumeric() || b"/._-+,:@%=".contains(byte)) {
        format!("{prefix}{escaped}")
    } else if escaped.as_bytes() == bytes && !bytes.contains(&b'\'') {
        format!("'{prefix}{escaped}'")
    } else {
        format!("$'{prefix}{}'", escaped.replace('\'', "\\'"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_cannot_drive_the_terminal() {
        assert_eq!(key("é\x1b[2J\u{9b}\u{202e}\"".as_bytes()), r#""é\x1b[2J\xc2\x9b\xe2\x80\xae\"""#);
        assert_eq!(escape(b"\xff\n"), r"\xff\x0a");
    }

    #[test]
    fn numbers_are_grouped() {
        assert_eq!(
            [count(1, "key"), count(999, "key"), count(1_204_311, "key")],
            ["1 key", "999 keys", "1,204,311 keys"]
        );
    }

    #[test]
    fn rounding_never_misleads() {
        assert_eq!([999, 1000, 999_949, 999_950].map(size), ["999 B", "1.0 kB", "999.9 kB", "1.0 MB"]);
        assert_eq!([0, 1, 500, 999, 1000].map(|part| share(part, 1000)), ["0%", "<1%", "50%", ">99%", "100%"]);
    }

    #[test]
    fn paths_survive_a_shell() {
        let word = |text: &str| shell_word(Path::new(text));
        assert_eq!(
            [word("a/b.rdb"), word("a b"), word("it's\n"), word("-x")],
            ["a/b.rdb", "'a b'", r"$'it\'s\x0a'", "./-x"]
        );
    }
}
