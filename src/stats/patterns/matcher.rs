//! Finding the pattern of a name. It runs for every key, so the patterns are merged into one tree.

use super::bytes::{begins_with, is_separator};
use super::variable::{Part, Variable};

/// Trying several ends for each open variable could take long on a crafted name, which is then left unmatched.
const MOST_TRIES: usize = 2000;

pub(super) struct Matcher {
    /// The first is the root.
    nodes: Vec<Node>,
}

struct Node {
    /// The parts that must come next, since there is no choice. Its pattern and its ways on are of the place after them.
    stretch: Vec<Part>,
    /// The pattern that ends here.
    pattern: Option<usize>,
    /// No two of them begin alike.
    fixed: Vec<(Vec<u8>, usize)>,
    /// For each byte, one more than the place in `fixed` of what begins with it.
    by_first_byte: [u16; 256],
    /// The narrowest first.
    variables: Vec<(Variable, usize)>,
    /// Whether a pattern goes on from here with anything but a separator.
    goes_on_in_field: bool,
    /// Whether one goes on at all. Both are of the place before the stretch.
    goes_on: bool,
}

impl Default for Node {
    fn default() -> Self {
        Self {
            stretch: Vec::new(),
            pattern: None,
            fixed: Vec::new(),
            by_first_byte: [0; 256],
            variables: Vec::new(),
            goes_on_in_field: false,
            goes_on: false,
        }
    }
}

impl Node {
    #[inline(always)]
    fn place_of(&self, first_byte: u8) -> Option<usize> {
        usize::from(self.by_first_byte[usize::from(first_byte)]).checked_sub(1)
    }

    #[inline(always)]
    fn after_stretch<'n>(&self, mut rest: &'n [u8]) -> Option<&'n [u8]> {
        for part in &self.stretch {
            let length = match part {
                Part::Fixed(bytes) => begins_with(rest, bytes).then_some(bytes.len())?,
                Part::Variable(variable) => variable.length_in(rest)?,
            };
            rest = rest.get(length..)?;
        }
        Some(rest)
    }

    fn add_fixed(&mut self, bytes: Vec<u8>, next: usize) {
        self.goes_on = true;
        self.goes_on_in_field |= !is_separator(bytes[0]);
        self.by_first_byte[usize::from(bytes[0])] = self.fixed.len() as u16 + 1;
        self.fixed.push((bytes, next));
    }
}

impl Default for Matcher {
    fn default() -> Self {
        Self { nodes: vec![Node::default()] }
    }
}

impl Matcher {
    /// Of two patterns that are the same, the first stays.
    pub fn add(&mut self, parts: &[Part], pattern: usize) {
        let end = parts.iter().fold(0, |node, part| match part {
            Part::Fixed(bytes) => self.after_fixed(node, bytes),
            Part::Variable(variable) => self.after_variable(node, *variable),
        });
        self.nodes[end].pattern.get_or_insert(pattern);
    }

    fn new_node(&mut self) -> usize {
        self.nodes.push(Node::default());
        self.nodes.len() - 1
    }

    fn after_fixed(&mut self, mut node: usize, mut bytes: &[u8]) -> usize {
        while let Some(&first) = bytes.first() {
            let Some(place) = self.nodes[node].place_of(first) else {
                let next = self.new_node();
                self.nodes[node].add_fixed(bytes.to_vec(), next);
                return next;
            };
            let (known, mut next) = self.nodes[node].fixed[place].clone();
            let common = known.iter().zip(bytes).take_while(|(a, b)| a == b).count();
            if common < known.len() {
                let fork = self.new_node();
                self.nodes[fork].add_fixed(known[common..].to_vec(), next);
                self.nodes[node].fixed[place] = (known[..common].to_vec(), fork);
                next = fork;
            }
            (node, bytes) = (next, &bytes[common..]);
        }
        node
    }

    fn after_variable(&mut self, node: usize, variable: Variable) -> usize {
        match self.nodes[node].variables.binary_search_by_key(&variable, |(known, _)| *known) {
            Ok(place) => self.nodes[node].variables[place].1,
            Err(place) => {
                let next = self.new_node();
                self.nodes[node].variables.insert(place, (variable, next));
                self.nodes[node].goes_on_in_field = true;
                next
            }
        }
    }

    /// Whether a value of `variable`, after which the tree goes on at `next`, may end before it has to.
    #[inline(always)]
    fn may_end_early(&self, variable: Variable, next: usize) -> bool {
        match variable {
            Variable::Open(_) => self.nodes[next].goes_on_in_field,
            Variable::Any => self.nodes[next].goes_on,
            _ => false,
        }
    }

    /// Joins each run of nodes that leave no choice, which is quicker to follow. Nothing can be added after this.
    pub fn straighten(&mut self) {
        let mut waiting = vec![0];
        while let Some(place) = waiting.pop() {
            let Node { goes_on_in_field, goes_on, .. } = self.nodes[place];
            let mut stretch = Vec::new();
            loop {
                let node = &self.nodes[place];
                let (part, next) = match (node.pattern, &node.fixed[..], &node.variables[..]) {
                    (None, [(bytes, next)], []) => (Part::Fixed(bytes.clone()), *next),
                    (None, [], &[(variable, next)]) if !self.may_end_early(variable, next) => {
                        (Part::Variable(variable), next)
                    }
                    _ => break,
                };
                stretch.push(part);
                self.nodes.swap(place, next);
            }
            let node = &mut self.nodes[place];
            (node.stretch, node.goes_on_in_field, node.goes_on) = (stretch, goes_on_in_field, goes_on);
            let Node { fixed, variables, .. } = &self.nodes[place];
            // The node after a value that may end early is tried at many places, and is left to refuse most at a glance.
            let closed = variables.iter().filter(|&&(variable, next)| !self.may_end_early(variable, next));
            waiting.extend(fixed.iter().map(|(_, next)| *next).chain(closed.map(|(_, next)| *next)));
        }
    }

    /// Fixed parts win over variables, and narrow variables over wide ones, from the left.
    #[inline(always)]
    pub fn find(&self, name: &[u8]) -> Option<usize> {
        let root = &self.nodes[0];
        match root.after_stretch(name)? {
            [] => root.pattern,
            rest => self.choose(root, rest, &mut { MOST_TRIES }),
        }
    }

    fn find_from(&self, node: usize, rest: &[u8], tries: &mut usize) -> Option<usize> {
        self.choose(&self.nodes[node], self.nodes[node].after_stretch(rest)?, tries)
    }

    /// `rest` is what follows the stretch of `node`.
    #[inline(never)]
    fn choose<'m>(&'m self, mut node: &'m Node, mut rest: &[u8], tries: &mut usize) -> Option<usize> {
        // The last way on from a node is taken in this loop, since most names have only one.
        loop {
            let Some(&first) = rest.first() else { return node.pattern };
            let fixed = node.place_of(first).map(|place| &node.fixed[place]);
            let mut way = fixed.filter(|(bytes, _)| begins_with(rest, bytes)).map(|(bytes, next)| (bytes.len(), *next));
            for &(variable, next) in &node.variables {
                if let Some((length, next)) = way.take() {
                    *tries = tries.checked_sub(1)?;
                    if let Some(pattern) = self.find_from(next, &rest[length..], tries) {
                        return Some(pattern);
                    }
                }
                let Some(length) = variable.length_in(rest) else { continue };
                if self.may_end_early(variable, next)
                    && let Some(pattern) = self.find_within(next, rest, length, tries)
                {
                    return Some(pattern);
                }
                way = Some((length, next));
            }
            let (length, next) = way?;
            node = &self.nodes[next];
            rest = node.after_stretch(&rest[length..])?;
        }
    }

    /// Tries to go on from `node` at each place within an open value of `length` bytes.
    #[inline(never)]
    fn find_within(&self, node: usize, rest: &[u8], length: usize, tries: &mut usize) -> Option<usize> {
        let from = &self.nodes[node];
        for end in (1..length).filter(|&end| from.place_of(rest[end]).is_some() || !from.variables.is_empty()) {
            *tries = tries.checked_sub(1)?;
            if let Some(pattern) = self.find_from(node, &rest[end..], tries) {
                return Some(pattern);
            }
        }
        None
    }
}
