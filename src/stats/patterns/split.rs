//! Splitting the sample into families, from the left: names that agree so far are sorted by what comes next.

use std::ops::Range;

use hashbrown::{HashMap, HashSet};

use super::bytes::is_binary;
use super::token::{Cursor, Groups, Token};
use super::variable::{Part, Variable};
use super::{MOST_PATTERNS, crowd, extent, stems};
use crate::stats::sample::Example;

/// These bound the recursion, and the work of matching. What is left of such a name becomes one variable.
const MOST_STEPS: usize = 100;
const MOST_VARIABLES: usize = 12;

/// More marks than this in one place are the first bytes of values.
const MOST_MARKS: usize = 12;

/// Some names of the sample, and the pattern that they have.
pub(super) struct Family<'n> {
    pub parts: Vec<Part>,
    pub members: Vec<Cursor<'n>>,
}

pub(super) struct Splitter<'n> {
    /// The pattern so far, one part for each step.
    parts: Vec<Part>,
    /// Where the value of each variable so far lies, for each example.
    values: Vec<[Range<u16>; MOST_VARIABLES + 1]>,
    families: Vec<Family<'n>>,
}

impl<'n> Splitter<'n> {
    /// A name that is like no other is in no family.
    pub fn families_of(sample: &[&'n Example]) -> Vec<Family<'n>> {
        let mut splitter =
            Self { parts: Vec::new(), values: vec![Default::default(); sample.len()], families: Vec::new() };
        splitter.split((0..).zip(sample).map(|(number, &example)| Cursor { example, number, at: 0 }).collect());
        splitter.families
    }

    fn variables(&self) -> usize {
        self.parts.iter().filter(|part| matches!(part, Part::Variable(_))).count()
    }

    fn split(&mut self, cursors: Vec<Cursor<'n>>) {
        if self.parts.len() >= MOST_STEPS || self.variables() >= MOST_VARIABLES {
            return self.give_up_on(cursors);
        }
        let first_family = self.families.len();
        let (mut ended, mut marks, mut words) = (Vec::new(), Groups::default(), Groups::default());
        let mut varying = Vec::new();
        let mut values = indexmap::IndexMap::<_, Vec<_>>::new();
        for &cursor in &cursors {
            match cursor.token() {
                // It is the start of a number in binary.
                (Token::Mark(0), _) if is_binary(&cursor.rest()[..cursor.rest().len().min(2)]) => varying.push(cursor),
                (Token::End, _) => ended.push(cursor),
                (Token::Mark(mark), _) => marks.entry(mark).or_default().push(cursor),
                (Token::Value(variable), length) => values.entry(variable).or_default().push((cursor, length)),
                (Token::Word(word), _) => words.entry(word).or_default().push(cursor),
            }
        }
        self.add_family(ended);
        let least = crowd::least_fixed_count(&mut Vec::from_iter(marks.values().map(Vec::len)), MOST_MARKS);
        for (mark, cursors) in marks {
            if cursors.len() >= least { self.take_fixed(&[mark], cursors) } else { varying.extend(cursors) }
        }
        values.into_iter().for_each(|(variable, values)| self.take_values(variable, values));
        self.take_hashes(&mut words);
        self.take_hosts(&mut words);
        self.take_fixed_words(&mut words);
        varying.extend(words.into_values().flatten());
        extent::values(varying).into_iter().for_each(|(variable, values)| self.take_values(variable, values));
        // A tree of short lists, such as `a:x:p` to `d:z:s`, has more leaves than anyone wants to see.
        if self.families.len() - first_family > MOST_PATTERNS && !self.parts.is_empty() {
            self.families[first_family..].sort_by_key(|family| std::cmp::Reverse(family.members.len()));
            self.families.truncate(first_family + MOST_PATTERNS / 20);
            let kept = self.families[first_family..].iter().flat_map(|family| &family.members);
            let kept: HashSet<_> = kept.map(|member| member.number).collect();
            self.give_up_on(cursors.into_iter().filter(|cursor| !kept.contains(&cursor.number)).collect());
        }
    }

    fn take_hashes(&mut self, words: &mut Groups<'n, &'n [u8]>) {
        let hashes = words.iter().filter(|(word, _)| extent::is_hash(word));
        let mut lengths = extent::peaks(hashes.flat_map(|(word, cursors)| cursors.iter().map(|_| word.len())));
        lengths.sort_unstable();
        for length in lengths {
            let hashes = words.extract_if(.., |word, _| word.len() == length && extent::is_hash(word));
            let values = hashes.flat_map(|(_, cursors)| cursors).map(|cursor| (cursor, length)).collect();
            self.take_values(Variable::Hex(length), values);
        }
    }

    fn take_hosts(&mut self, words: &mut Groups<'n, &'n [u8]>) {
        let host = |cursor: &Cursor<'n>| Variable::Host.length_in(cursor.rest()).map(|length| &cursor.rest()[..length]);
        let is_dot_com = |cursors: &&Vec<Cursor<'n>>| host(&cursors[0]).is_some_and(|host| host.ends_with(b".com"));
        if words.values().take(5000).filter(is_dot_com).count() < crowd::WELL_SUPPORTED {
            return;
        }
        let mut hosts = Vec::new();
        words.retain(|_, cursors| {
            let of_word = cursors.extract_if(.., |cursor| host(cursor).is_some());
            hosts.extend(of_word.filter_map(|cursor| Some((cursor, host(&cursor)?.len()))));
            !cursors.is_empty()
        });
        self.take_values(Variable::Host, hosts);
    }

    fn take_fixed_words(&mut self, words: &mut Groups<'n, &'n [u8]>) {
        let counted: Vec<_> = words.iter().map(|(word, cursors)| (*word, cursors.len())).collect();
        let stems = stems::of_numbers(&counted, self.parts.is_empty());
        self.take_stems(words, |word| stems::before_number(word).filter(|stem| stems.contains(stem)));

        let mut are_fixed = crowd::fixed_among(words, self.parts.is_empty()).into_iter();
        let fixed: Vec<_> = words.extract_if(.., |_, _| are_fixed.next() == Some(true)).collect();
        fixed.into_iter().for_each(|(word, cursors)| self.take_fixed(word, cursors));

        let stems = stems::of_tokens(words.keys().copied().collect());
        let longest_stem = |word: &[u8]| stems.iter().copied().filter(|stem| word.starts_with(stem)).max();
        self.take_stems(words, longest_stem);
    }

    fn take_stems(&mut self, words: &mut Groups<'n, &'n [u8]>, stem_of: impl Fn(&'n [u8]) -> Option<&'n [u8]>) {
        let mut stems = Groups::default();
        words
            .retain(|word, cursors| stem_of(word).map(|stem| stems.entry(stem).or_default().append(cursors)).is_none());
        stems.into_iter().for_each(|(stem, cursors)| self.take_fixed(stem, cursors));
    }

    fn take_fixed(&mut self, bytes: &[u8], cursors: Vec<Cursor<'n>>) {
        self.step(Part::Fixed(bytes.to_vec()), cursors.into_iter().map(|cursor| cursor.after(bytes.len())).collect());
    }

    fn take_values(&mut self, variable: Variable, values: Vec<(Cursor<'n>, usize)>) {
        let cursors = self.note(values);
        self.step(Part::Variable(variable), cursors);
    }

    /// Notes where the next variable's values lie, and returns the places after them.
    fn note(&mut self, values: Vec<(Cursor<'n>, usize)>) -> Vec<Cursor<'n>> {
        let variable = self.variables();
        let note = |(cursor, length): (Cursor<'n>, usize)| {
            let after = cursor.after(length);
            self.values[cursor.number as usize][variable] = cursor.at as u16..after.at as u16;
            after
        };
        values.into_iter().map(note).collect()
    }

    fn step(&mut self, part: Part, cursors: Vec<Cursor<'n>>) {
        if cursors.len() > 1 {
            self.parts.push(part);
            self.split(cursors);
            self.parts.pop();
        }
    }

    fn give_up_on(&mut self, cursors: Vec<Cursor<'n>>) {
        let members = self.note(cursors.into_iter().map(|cursor| (cursor, cursor.rest().len())).collect());
        self.parts.push(Part::Variable(Variable::Any));
        self.add_family(members);
        self.parts.pop();
    }

    fn value_of(&self, member: &Cursor<'n>, variable: usize) -> &'n [u8] {
        let Range { start, end } = self.values[member.number as usize][variable];
        &member.example.name[start.into()..end.into()]
    }

    /// A fixed word can be lost in a crowd that goes on to other things. Among the names that end here, it shows again.
    fn add_family(&mut self, mut members: Vec<Cursor<'n>>) {
        const MOST_LOST_WORDS: usize = 8;
        let variables = self.parts.iter().filter(|part| matches!(part, Part::Variable(_)));
        let open = variables.into_iter().position(|part| matches!(part, Part::Variable(Variable::Open(_))));
        if let Some(open) = open.filter(|_| members.len() >= crowd::WELL_SUPPORTED) {
            let mut counts = HashMap::<_, usize>::new();
            members.iter().for_each(|member| *counts.entry(self.value_of(member, open)).or_default() += 1);
            let least = crowd::least_fixed_count(&mut Vec::from_iter(counts.values().copied()), MOST_LOST_WORDS);
            counts.retain(|_, count| *count >= least.max(crowd::WELL_SUPPORTED));
            let mut lost = Groups::default();
            for member in members.extract_if(.., |member| counts.contains_key(self.value_of(member, open))) {
                lost.entry(self.value_of(&member, open)).or_default().push(member);
            }
            lost.into_values().for_each(|members| self.add_narrowed(members));
        }
        self.add_narrowed(members);
    }

    /// Each variable was chosen for all names that came that far. Here it is narrowed to the values of this family.
    fn add_narrowed(&mut self, members: Vec<Cursor<'n>>) {
        if members.len() < 2 {
            return;
        }
        let (mut parts, mut variables) = (Vec::new(), 0);
        for part in &self.parts {
            let part = match *part {
                Part::Fixed(_) => part.clone(),
                Part::Variable(variable) => {
                    let values: Vec<_> = members.iter().map(|member| self.value_of(member, variables)).collect();
                    variables += 1;
                    narrowed(variable, &values)
                }
            };
            match (parts.last_mut(), part) {
                (Some(Part::Fixed(bytes)), Part::Fixed(more)) => bytes.extend(more),
                (_, part) => parts.push(part),
            }
        }
        self.families.push(Family { parts, members });
    }
}

fn narrowed(variable: Variable, values: &[&[u8]]) -> Part {
    let is_constant = values.len() >= crowd::WELL_SUPPORTED && values.iter().all(|value| *value == values[0]);
    match variable {
        _ if is_constant && variable != Variable::JavaHeader && !values[0].is_empty() => {
            Part::Fixed(values[0].to_vec())
        }
        Variable::Open(_) | Variable::Token(_) => Part::Variable(Variable::describing(values)),
        _ => Part::Variable(variable),
    }
}
