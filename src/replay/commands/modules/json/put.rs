//! `JSON.SET`, `JSON.MSET` and `JSON.MERGE`, which can also add a member or make a key.

use super::path::{Path, Selector};
use super::select::{Location, Step, locate, node_at};
use super::{Editor, OVERLAPS, Value};
use crate::format::modules::json::{self, Node};
use crate::replay::Data;
use crate::replay::commands::args::require;
use crate::replay::commands::modules::{existing, expect, find};
use crate::replay::context::{Context, NotRun, Outcome};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Condition {
    Always,
    Absent,
    Present,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Manner {
    Set(Condition),
    Merge,
}

/// Where a value goes. It is settled before anything is changed.
enum Places {
    Root,
    Existing(Vec<Location>),
    /// The objects that get a member of this name, unless they have one.
    NewMember(Vec<Location>, Box<str>),
}

impl Editor<'_> {
    pub(super) fn put(self, context: &mut Context, [key, path, value]: [&[u8]; 3], manner: Manner) -> Outcome {
        let (path, value) = (self.path(path)?, self.value(value)?);
        let condition = if let Manner::Set(condition) = manner { condition } else { Condition::Always };
        let places = places(context, key, &path, condition)?;
        self.put_at(context, key, places, value, manner == Manner::Merge)
    }

    pub(super) fn put_all(self, context: &mut Context, triples: &[[&[u8]; 3]]) -> Outcome {
        let mut planned = Vec::new();
        for &[key, path, value] in triples {
            let is_legacy = !path.starts_with(b"$");
            let (path, value) = (self.path(path)?, self.value(value)?);
            // For this command alone, the module reads the older syntax in a way of its own.
            expect(!is_legacy || path.is_static())?;
            self.require_redis_json(!path.0.is_empty())?;
            planned.push((key, places(context, key, &path, Condition::Always)?, value));
        }
        planned.into_iter().try_for_each(|(key, places, value)| self.put_at(context, key, places, value, false))
    }

    fn put_at(self, context: &mut Context, key: &[u8], places: Places, value: Value, merges: bool) -> Outcome {
        match places {
            Places::Root if merges && context.entry(key).is_some() => merge(existing(context, key)?, &value.node),
            // Most documents are only ever set whole, and their text is smaller than their tree.
            Places::Root => {
                let encoded = json::encode(&value.node);
                let data = Data::Module(encoded.id, encoded.payload.into());
                match find::<Node>(context, key)? {
                    Some(old) => *old = data,
                    None => context.store(key, data)?,
                }
            }
            Places::Existing(locations) => {
                let document = existing(context, key)?;
                for location in &locations {
                    let copy = self.copy(&value, location.len())?;
                    match node_at(document, location) {
                        Some(node) if merges => merge(node, &copy),
                        Some(node) => *node = copy,
                        None => require_gone(document, location)?,
                    }
                }
            }
            Places::NewMember(parents, name) => {
                let document = existing(context, key)?;
                for parent in &parents {
                    match node_at(document, parent) {
                        Some(Node::Object(members)) => {
                            _ = members.entry(name.clone()).or_insert(self.copy(&value, parent.len() + 1)?)
                        }
                        Some(_) => {}
                        None => require_gone(document, parent)?,
                    }
                }
            }
        }
        Ok(())
    }
}

/// For a place that an earlier part of the command has done away with. The module passes over it, unless an array has
/// taken the place of an object on the way there, or the reverse.
fn require_gone(document: &mut Node, location: &[Step]) -> Outcome {
    for length in 0..location.len() {
        match (node_at(document, &location[..length]), &location[length]) {
            (Some(Node::Array(_)), Step::Member(_)) | (Some(Node::Object(_)), Step::Item(_)) => return Err(OVERLAPS),
            _ => {}
        }
    }
    Ok(())
}

fn places(context: &mut Context, key: &[u8], path: &Path, condition: Condition) -> Outcome<Places> {
    let [parent @ .., last] = &path.0[..] else {
        let exists = find::<Node>(context, key)?.is_some();
        if exists && condition == Condition::Absent && existing::<Node>(context, key)?.is_empty_container() {
            // Later releases delete a key whose last member is deleted, and only those would have logged this.
            return Err(NotRun::Unevaluable("depends on whether its module keeps an emptied document"));
        }
        return require(condition != if exists { Condition::Absent } else { Condition::Present })
            .map(|()| Places::Root);
    };
    let document = existing::<Node>(context, key)?;
    let found = locate(document, &path.0)?;
    match last {
        _ if !found.is_empty() => require(condition != Condition::Absent).map(|()| Places::Existing(found)),
        _ if condition == Condition::Present => Ok(Places::Existing(found)),
        Selector::Names(names) if path.is_static() => Ok(Places::NewMember(locate(document, parent)?, names[0].into())),
        // Releases differ in whether they add a member to each of several objects.
        Selector::Names(_) => Err(NotRun::UNKNOWN_FORM),
        _ => Err(NotRun::Fails),
    }
}

/// By RFC 7396.
fn merge(node: &mut Node, patch: &Node) {
    let Node::Object(changes) = patch else { return *node = patch.clone() };
    if !matches!(node, Node::Object(_)) {
        *node = Node::object([]);
    }
    let Node::Object(members) = node else { return };
    for (name, change) in changes.iter() {
        match change {
            Node::Null => _ = members.swap_remove(name),
            _ => merge(members.entry(name.clone()).or_insert(Node::Null), change),
        }
    }
}
