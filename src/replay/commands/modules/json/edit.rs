//! The commands that change what a path leads to. Each passes over the nodes that are not of its kind.

use std::cmp::Reverse;

use super::path::Path;
use super::select::{Location, Step, locate, node_at, position};
use super::{Editor, OVERLAPS, Value};
use crate::format::modules::JsonVerb;
use crate::format::modules::json::{Node, Number};
use crate::replay::context::{NotRun, Outcome};

pub(super) enum Edit {
    Delete,
    Calculate(JsonVerb, Number),
    Toggle,
    AppendText(String),
    /// Without an index, at the end.
    Insert(Option<i64>, Vec<Value>),
    Pop(i64),
    Trim(i64, i64),
    Clear,
}

/// The module would give up part of the way, and log nothing.
const GIVES_UP: NotRun = NotRun::UNKNOWN_FORM;

impl Editor<'_> {
    pub(super) fn edit(self, document: &mut Node, path: &Path, edit: &Edit) -> Outcome {
        let mut locations = locate(document, &path.0)?;
        match edit {
            Edit::Delete => return self.delete(document, locations),
            Edit::Insert(Some(_), _) | Edit::Pop(_) | Edit::Trim(..) => {
                locations.retain(|location| matches!(node_at(document, location), Some(Node::Array(_))));
                let mut sorted = Vec::from_iter(&locations);
                sorted.sort_unstable();
                if sorted.windows(2).any(|pair| pair[1].len() > pair[0].len() && pair[1].starts_with(pair[0])) {
                    return Err(OVERLAPS);
                }
            }
            _ => {}
        }
        for location in &locations {
            if let Some(node) = node_at(document, location) {
                self.change(node, location.len(), edit)?;
            }
        }
        Ok(())
    }

    fn change(self, node: &mut Node, depth: usize, edit: &Edit) -> Outcome {
        self.require_redis_json(matches!(edit, Edit::Trim(..) | Edit::Clear))?;
        match (edit, node) {
            (Edit::Calculate(verb, operand), Node::Number(number)) => {
                *number = self.calculate(*verb, number, operand)?
            }
            (Edit::Toggle, Node::Boolean(value)) => *value = !*value,
            (Edit::AppendText(more), Node::String(text)) => {
                self.account.claim(more.len()).map(|()| text.push_str(more))?
            }
            (Edit::Insert(index, values), Node::Array(items)) => {
                let length = items.len() as i64;
                let index =
                    Some(index.unwrap_or(length)).filter(|index| (-length..=length).contains(index)).ok_or(GIVES_UP)?;
                let copies = values.iter().map(|value| self.copy(value, depth + 1)).collect::<Outcome<Vec<_>>>()?;
                let at = position(index, items.len());
                items.splice(at..at, copies);
            }
            (Edit::Pop(index), Node::Array(items)) if !items.is_empty() => {
                items.remove(position(*index, items.len()).min(items.len() - 1));
            }
            (&Edit::Trim(start, stop), Node::Array(items)) => {
                let start = position(start, items.len());
                items.truncate(position(stop, items.len()) + 1);
                items.drain(..start.min(items.len()));
            }
            (Edit::Clear, Node::Array(items)) => items.clear(),
            (Edit::Clear, Node::Object(members)) => members.clear(),
            (Edit::Clear, Node::Number(number)) if number.value_in_module() != 0.0 => *number = Number::Integer(0),
            _ => {}
        }
        Ok(())
    }

    fn calculate(self, verb: JsonVerb, number: &Number, operand: &Number) -> Outcome<Number> {
        if let (&Number::Integer(number), &Number::Integer(operand)) = (number, operand) {
            let (result, has_wrapped) = match verb {
                JsonVerb::Numincrby => number.overflowing_add(operand),
                JsonVerb::Nummultby => number.overflowing_mul(operand),
                _ => number.overflowing_pow(operand as u32),
            };
            // valkey-json works in doubles where it can.
            let is_exact_in_doubles = [number, operand, result].iter().all(|each| each.unsigned_abs() < 1 << 53);
            return self.require_redis_json(has_wrapped || !is_exact_in_doubles).map(|()| Number::Integer(result));
        }
        self.require_redis_json(true)?;
        let (number, operand) = (number.value_in_module(), operand.value_in_module());
        let result = match verb {
            JsonVerb::Numincrby => number + operand,
            JsonVerb::Nummultby => number * operand,
            _ => number.powf(operand),
        };
        Number::finite(result).ok_or(GIVES_UP)
    }

    fn delete(self, document: &mut Node, mut locations: Vec<Location>) -> Outcome {
        // The order decides which member moves into a deleted one's place.
        locations.sort_by_cached_key(|location| Vec::from_iter(location.iter().map(rank)));
        locations.dedup_by(|later, earlier| later.len() > earlier.len() && later.starts_with(earlier));
        // Some releases take `a,1` for an ancestor of `a,10`, and so spare the latter.
        let mut joined =
            Vec::from_iter(locations.iter().map(|location| Vec::from_iter(location.iter().map(word)).join(",")));
        joined.sort_unstable();
        if joined.windows(2).any(|pair| pair[1].starts_with(&pair[0])) {
            return Err(OVERLAPS);
        }
        for location in &locations {
            let (last, parent) = location.split_last().ok_or(NotRun::UNKNOWN_FORM)?;
            match (node_at(document, parent), last) {
                (Some(Node::Array(items)), &Step::Item(index)) if index < items.len() => _ = items.remove(index),
                (Some(Node::Object(members)), Step::Member(name)) => {
                    let moved_past = members.swap_remove_full(name).map_or(0, |(index, ..)| members.len() - index);
                    self.require_redis_json(moved_past > 1)?;
                }
                _ => {}
            }
        }
        Ok(())
    }
}

fn word(step: &Step) -> String {
    match step {
        Step::Member(name) => name.to_string(),
        Step::Item(index) => index.to_string(),
    }
}

/// Names come first, and then numbers from the highest down, whether they are names or indexes.
fn rank(step: &Step) -> (Option<Reverse<usize>>, String) {
    let word = word(step);
    (word.parse().ok().map(Reverse), word)
}
