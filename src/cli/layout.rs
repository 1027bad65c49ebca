//! Tables and paragraphs that fit a terminal of 80 columns.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::console::{FAINT, STRONG};

const WIDTH: usize = 80;
const INDENT: &str = "  ";
/// Tables with few columns line up with each other.
const NARROWEST_NAMES: usize = 24;

/// Its first column has names, which are aligned left and broken into lines. The others are aligned right.
pub struct Table {
    head: Vec<String>,
    rows: Vec<Row>,
}

struct Row {
    cells: Vec<String>,
    /// A line of its own under the row.
    remark: Option<String>,
}

impl Table {
    pub fn new(heading: &str, columns: &[&str]) -> Self {
        Self { head: [heading].iter().chain(columns).map(ToString::to_string).collect(), rows: Vec::new() }
    }

    pub fn add(&mut self, cells: Vec<String>, remark: Option<String>) {
        self.rows.push(Row { cells, remark });
    }

    pub fn with_rows(mut self, rows: impl IntoIterator<Item = Vec<String>>) -> Self {
        rows.into_iter().for_each(|cells| self.add(cells, None));
        self
    }

    /// With an empty line before it. A table without rows is left out.
    pub fn render(&self) -> String {
        if self.rows.is_empty() {
            return String::new();
        }
        let lines = || self.rows.iter().map(|row| &row.cells).chain([&self.head]);
        let widest = |column: usize| lines().map(|cells| cells[column].width()).max().unwrap_or(0);
        let widths: Vec<_> = (1..self.head.len()).map(widest).collect();
        let room = WIDTH.saturating_sub(widths.iter().map(|width| width + 2).sum()).max(NARROWEST_NAMES / 2);
        let names = (INDENT.len() + widest(0)).max(NARROWEST_NAMES).min(room);
        let aligned = |indent: &str, cells: &[String]| {
            let mut parts = wrapped(&cells[0], names - indent.len(), names - indent.len() - INDENT.len()).into_iter();
            let first = format!("{indent}{}", parts.next().unwrap_or_default());
            let mut text = format!("{first}{}", spaces(names, &first));
            text.extend(cells[1..].iter().zip(&widths).map(|(cell, &width)| spaces(width + 2, cell) + cell));
            text.truncate(text.trim_end().len());
            text.extend(parts.map(|part| format!("\n{indent}{INDENT}{part}")));
            text
        };
        let mut text = format!("\n{STRONG}{}{STRONG:#}\n", aligned("", &self.head));
        for row in &self.rows {
            text += &(aligned(INDENT, &row.cells) + "\n");
            if let Some(remark) = &row.remark {
                text += &format!("{INDENT}{INDENT}{FAINT}{}{FAINT:#}\n", shortened(remark, WIDTH - 2 * INDENT.len()));
            }
        }
        text
    }
}

fn spaces(width: usize, cell: &str) -> String {
    " ".repeat(width.saturating_sub(cell.width()))
}

/// `lead` begins the first line, and the others are indented as far.
pub fn paragraph(lead: &str, text: &str) -> String {
    let room = WIDTH - lead.width();
    format!("{lead}{}\n", wrapped(text, room, room).join(&format!("\n{}", " ".repeat(lead.width()))))
}

/// The length in bytes of as much of `text` as fits `width`.
fn fitting(text: &str, width: usize) -> usize {
    let mut used = 0;
    let is_over = |&(_, character): &(usize, char)| {
        used += character.width().unwrap_or(0);
        used > width
    };
    let mut end = text.char_indices().find(is_over).map_or(text.len(), |(at, _)| at);
    // Some sequences, such as an emoji with its selector, are wider than their characters.
    while text[..end].width() > width {
        end = text[..end].char_indices().next_back().map_or(0, |(at, _)| at);
    }
    end
}

fn shortened(text: &str, width: usize) -> String {
    if text.width() <= width { text.to_owned() } else { format!("{}...", &text[..fitting(text, width - 3)]) }
}

/// A size is not parted from its unit.
fn begins_with_unit(text: &str) -> bool {
    let word = text.split(|character: char| !character.is_alphabetic()).next();
    matches!(word, Some("B" | "kB" | "MB" | "GB" | "TB"))
}

/// Breaks at a space if it can, else after a mark, and within a word only if that is longer than a line.
fn wrapped(mut text: &str, first_width: usize, later_width: usize) -> Vec<&str> {
    let mut lines = Vec::new();
    loop {
        let width = if lines.is_empty() { first_width } else { later_width };
        let most = fitting(text, width.max(2));
        if most == text.len() {
            lines.push(text);
            return lines;
        }
        let spaces = text.match_indices(' ').map(|(at, _)| at).take_while(|&at| at <= most);
        let space = spaces.filter(|&at| !begins_with_unit(&text[at + 1..])).last();
        let after_mark = || text[..most].rfind([':', '/', '.', '-', '_', '|', ',', '>', '}']).map(|at| at + 1);
        let indent = text.len() - text.trim_start().len();
        let (line, rest) = match space.filter(|&at| at > indent) {
            Some(at) => (&text[..at], &text[at + 1..]),
            None => text.split_at(after_mark().unwrap_or(most)),
        };
        lines.push(line);
        text = rest;
        if text.is_empty() {
            return lines;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_break_between_words() {
        assert_eq!(wrapped("one two three", 7, 7), ["one two", "three"]);
        assert_eq!(wrapped("it has 12 MB", 10, 10), ["it has", "12 MB"]);
        assert_eq!(wrapped("user:<number>:profile", 16, 16), ["user:<number>:", "profile"]);
        assert_eq!(wrapped("用户用户用户", 5, 5), ["用户", "用户", "用户"]);
    }
}
