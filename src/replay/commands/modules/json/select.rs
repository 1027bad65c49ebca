//! Finding the places in a document that a path leads to, as RedisJSON does.

use std::cmp::Ordering;

use super::path::{Comparison, Condition, Selector, Term};
use crate::format::modules::json::{Node, Number};
use crate::replay::context::{NotRun, Outcome};

/// A short path can visit the nodes of a deep document any number of times.
const MOST_WORK: usize = 1 << if cfg!(fuzzing) { 14 } else { 24 };

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Step<Name = Box<str>> {
    Member(Name),
    Item(usize),
}

/// The steps from the root to a node.
pub(super) type Location = Vec<Step>;

/// In the order in which the module finds them, and as often.
pub(super) fn locate(document: &Node, selectors: &[Selector]) -> Outcome<Vec<Location>> {
    let (mut search, mut locations) = (Search { root: document, trail: Vec::new(), work: 0 }, Vec::new());
    search.follow(selectors, document, &mut |trail, _| {
        let owned = |step: &Step<&str>| match *step {
            Step::Member(name) => Step::Member(name.into()),
            Step::Item(index) => Step::Item(index),
        };
        locations.push(trail.iter().map(owned).collect());
    })?;
    Ok(locations)
}

pub(super) fn node_at<'d>(document: &'d mut Node, location: &[Step]) -> Option<&'d mut Node> {
    location.iter().try_fold(document, |node, step| match (node, step) {
        (Node::Object(members), Step::Member(name)) => members.get_mut(name),
        (Node::Array(items), Step::Item(index)) => items.get_mut(*index),
        _ => None,
    })
}

/// An index that is out of range to the left is taken for the first.
pub(super) fn position(index: i64, length: usize) -> usize {
    let distance = usize::try_from(index.unsigned_abs()).unwrap_or(usize::MAX);
    if index < 0 { length.saturating_sub(distance) } else { distance.min(length) }
}

struct Search<'d> {
    root: &'d Node,
    trail: Vec<Step<&'d str>>,
    work: usize,
}

type Found<'f, 'd> = &'f mut dyn FnMut(&[Step<&'d str>], &'d Node);

fn children(node: &Node) -> impl Iterator<Item = (Step<&str>, &Node)> {
    let members = if let Node::Object(members) = node { Some(members.iter()) } else { None };
    let items = if let Node::Array(items) = node { &items[..] } else { &[] };
    let members = members.into_iter().flatten().map(|(name, child)| (Step::Member(&**name), child));
    members.chain(items.iter().enumerate().map(|(index, child)| (Step::Item(index), child)))
}

impl<'d> Search<'d> {
    fn spend(&mut self, work: usize) -> Outcome {
        self.work += work;
        if self.work <= MOST_WORK { Ok(()) } else { Err(NotRun::Unevaluable("has a path that matches too much")) }
    }

    fn enter(
        &mut self,
        (step, child): (Step<&'d str>, &'d Node),
        selectors: &[Selector],
        found: Found<'_, 'd>,
    ) -> Outcome {
        self.trail.push(step);
        self.follow(selectors, child, found).map(|()| _ = self.trail.pop())
    }

    fn follow(&mut self, selectors: &[Selector], node: &'d Node, found: Found<'_, 'd>) -> Outcome {
        let [selector, rest @ ..] = selectors else {
            found(&self.trail, node);
            let size = |step: &Step<&str>| if let Step::Member(name) = step { 1 + name.len() / 16 } else { 1 };
            return self.spend(self.trail.iter().map(size).sum());
        };
        self.spend(1)?;
        let item = |index: usize| {
            if let Node::Array(items) = node { Some((Step::Item(index), items.get(index)?)) } else { None }
        };
        match (selector, node) {
            (Selector::Names(names), Node::Object(members)) => {
                self.spend(names.len())?;
                let mut named = names.iter().filter_map(|name| members.get_key_value(*name));
                named.try_for_each(|(name, child)| self.enter((Step::Member(name), child), rest, found))
            }
            (Selector::Indexes(indexes), Node::Array(items)) => {
                self.spend(indexes.len())?;
                let mut chosen = indexes.iter().filter_map(|&index| item(position(index, items.len())));
                chosen.try_for_each(|child| self.enter(child, rest, found))
            }
            (&Selector::Slice { start, end, step }, Node::Array(items)) => {
                let indexes = (position(start, items.len())..position(end, items.len())).step_by(step);
                indexes.filter_map(item).try_for_each(|child| self.enter(child, rest, found))
            }
            (Selector::All, _) => children(node).try_for_each(|child| self.enter(child, rest, found)),
            (Selector::Descendants, _) => {
                self.follow(rest, node, found)?;
                children(node).try_for_each(|child| self.enter(child, selectors, found))
            }
            (Selector::Filter(condition), Node::Array(_)) => children(node).try_for_each(|child| {
                if self.holds(condition, child.1)? { self.enter(child, rest, found) } else { Ok(()) }
            }),
            // RedisJSON 2.8 finds such a member, and then fails to change it.
            (Selector::Filter(condition), Node::Object(_)) => children(node).try_for_each(|(_, child)| {
                let declined = NotRun::Unevaluable("filters an object's members, which its module may botch");
                if self.holds(condition, child)? { Err(declined) } else { Ok(()) }
            }),
            (Selector::Filter(condition), _) if self.holds(condition, node)? => self.follow(rest, node, found),
            _ => Ok(()),
        }
    }

    fn holds(&mut self, condition: &Condition, node: &'d Node) -> Outcome<bool> {
        self.spend(1)?;
        match condition {
            Condition::Any(all) => all.iter().try_fold(false, |holds, each| Ok(holds || self.holds(each, node)?)),
            Condition::All(all) => all.iter().try_fold(true, |holds, each| Ok(holds && self.holds(each, node)?)),
            Condition::Exists(term) => Ok(self.value(term, node)?.is_some()),
            Condition::Compares(left, comparison, right) => {
                let order = match (self.value(left, node)?, self.value(right, node)?) {
                    (Some(left), Some(right)) => compare(left, right)?,
                    _ => None,
                };
                Ok(match comparison {
                    Comparison::Equal => order.is_some_and(Ordering::is_eq),
                    Comparison::Unequal => !order.is_some_and(Ordering::is_eq),
                    Comparison::Less => order.is_some_and(Ordering::is_lt),
                    Comparison::AtMost => order.is_some_and(Ordering::is_le),
                    Comparison::Greater => order.is_some_and(Ordering::is_gt),
                    Comparison::AtLeast => order.is_some_and(Ordering::is_ge),
                })
            }
        }
    }

    /// A path has a value only if it leads to exactly one node.
    fn value<'v>(&mut self, term: &'v Term, current: &'d Node) -> Outcome<Option<&'v Node>>
    where
        'd: 'v,
    {
        let (path, start) = match term {
            Term::Literal(node) => return Ok(Some(node)),
            Term::FromCurrent(path) => (path, current),
            Term::FromRoot(path) => (path, self.root),
        };
        let (mut count, mut last) = (0, None);
        self.follow(&path.0, start, &mut |_, node| (count, last) = (count + 1, Some(node)))?;
        Ok(last.filter(|_| count == 1))
    }
}

fn compare(left: &Node, right: &Node) -> Outcome<Option<Ordering>> {
    Ok(match (left, right) {
        (Node::Number(Number::Integer(left)), Node::Number(Number::Integer(right))) => Some(left.cmp(right)),
        (Node::Number(left), Node::Number(right)) => left.value_in_module().partial_cmp(&right.value_in_module()),
        (Node::String(left), Node::String(right)) => Some(left.cmp(right)),
        (Node::Boolean(left), Node::Boolean(right)) => Some(left.cmp(right)),
        (Node::Null, Node::Null) => Some(Ordering::Equal),
        (Node::Array(_), Node::Array(_)) | (Node::Object(_), Node::Object(_)) => return Err(NotRun::UNKNOWN_FORM),
        _ => None,
    })
}
