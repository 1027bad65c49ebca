//! A document as its leaves, each under its JSON path.

use std::fmt::Write;

use xxhash_rust::xxh3::xxh3_128;

use super::node::write_string;
use super::{Node, Number};
use crate::format::modules::VisitPart;

/// What lies below a longer path is one leaf, since many leaves would each repeat that path.
const LONGEST_PATH: usize = 1 << 10;

/// An empty array or object is a leaf too.
pub(super) fn for_each_leaf(document: &Node, visit: VisitPart) {
    walk(document, &mut "$".to_owned(), visit);
}

fn walk(node: &Node, path: &mut String, visit: VisitPart) {
    let length = path.len();
    match node {
        Node::Array(items) if !items.is_empty() && length <= LONGEST_PATH => {
            for (index, item) in items.iter().enumerate() {
                let _ = write!(path, "[{index}]");
                walk(item, path, visit);
                path.truncate(length);
            }
        }
        Node::Object(members) if !members.is_empty() && length <= LONGEST_PATH => {
            for (name, value) in members.iter() {
                push_member(path, name);
                walk(value, path, visit);
                path.truncate(length);
            }
        }
        _ => visit(path.as_bytes(), spelled(node).as_bytes()),
    }
}

/// Two leaves are spelled alike just if they are equal.
fn spelled(leaf: &Node) -> String {
    match leaf {
        Node::Null => "null".to_owned(),
        Node::Boolean(value) => value.to_string(),
        Node::Number(Number::Integer(value)) => value.to_string(),
        Node::Number(number) => match number.as_unsigned() {
            Some(value) => value.to_string(),
            None => ryu::Buffer::new().format(number.exact_value()).to_owned(),
        },
        Node::String(string) => {
            let mut text = String::new();
            write_string(&mut text, string);
            text
        }
        Node::Array(items) if items.is_empty() => "[]".to_owned(),
        Node::Object(members) if members.is_empty() => "{}".to_owned(),
        Node::Array(_) | Node::Object(_) => format!("a subtree with the digest {:032x}", digest(leaf)),
    }
}

fn push_member(path: &mut String, name: &str) {
    let is_word = name.starts_with(|first: char| !first.is_ascii_digit())
        && name.chars().all(|character| character.is_alphanumeric() || character == '_');
    if is_word {
        path.push('.');
        path.push_str(name);
    } else {
        path.push('[');
        write_string(path, name);
        path.push(']');
    }
}

/// The same however numbers are spelled and members are ordered. An integer differs from a float, as it does to a module.
fn digest(node: &Node) -> u128 {
    let tagged = |tag: u8, bytes: &[u8]| xxh3_128(&[&[tag], bytes].concat());
    match node {
        Node::Null => 0,
        Node::Boolean(value) => 1 + u128::from(*value),
        Node::Number(Number::Integer(value)) => tagged(b'i', &value.to_le_bytes()),
        Node::Number(number) => match number.as_unsigned() {
            Some(value) => tagged(b'u', &value.to_le_bytes()),
            None => tagged(b'f', &number.exact_value().to_le_bytes()),
        },
        Node::String(string) => tagged(b's', string.as_bytes()),
        Node::Array(items) => tagged(b'a', &Vec::from_iter(items.iter().flat_map(|item| digest(item).to_le_bytes()))),
        Node::Object(members) => members.iter().fold(3, |sum, (name, value)| {
            sum.wrapping_add(tagged(b'm', &[&digest(value).to_le_bytes(), name.as_bytes()].concat()))
        }),
    }
}
