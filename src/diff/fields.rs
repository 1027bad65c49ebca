//! The last passes, which find the parts of the changed keys that differ, and then fetch the values of only those.

use hashbrown::HashMap;
use indexmap::IndexMap;

use super::facts::{Fact, Facts};
use super::lists::{self, Edit};
use super::{Change, Difference, FieldDifference, Side, Values};
use crate::keys::{self, Fold, Key};
use crate::{DataType, Result};

/// The facts of one value, in the order in which it has them.
enum Parts {
    /// The digest of each element.
    List(Vec<u128>),
    /// The digest and the expiry of each, by name.
    Named(IndexMap<Vec<u8>, (u128, Option<i64>)>),
}

fn for_each_fact(key: &Key, seed: u64, mut take: impl FnMut(Fact)) -> keys::Result<()> {
    let mut facts = Facts::new(seed, 0, &mut take).showing_entries();
    key.value().for_each(|element| facts.add(element))?;
    facts.finish();
    facts.add_trailer(&key.value().trailer()?);
    Ok(())
}

impl Parts {
    fn of(key: &Key, seed: u64) -> keys::Result<Self> {
        let mut parts =
            if key.data_type() == DataType::List { Self::List(Vec::new()) } else { Self::Named(IndexMap::new()) };
        for_each_fact(key, seed, |fact| match &mut parts {
            Self::List(digests) => digests.push(fact.content),
            Self::Named(facts) => _ = facts.insert(fact.name.to_vec(), (fact.content, fact.expires_at)),
        })?;
        Ok(parts)
    }

    /// The name and the state of the part at `place`.
    fn get(&self, place: usize) -> (Vec<u8>, (u128, Option<i64>)) {
        match self {
            Self::List(digests) => (place.to_string().into(), (digests[place], None)),
            Self::Named(facts) => (facts.keys()[place].clone(), facts[place]),
        }
    }

    fn edits_to(&self, new: &Self) -> Vec<Edit> {
        match (self, new) {
            (Self::List(old), Self::List(new)) => lists::edits(old, new),
            (Self::Named(old), Self::Named(new)) => {
                let removed = old.keys().enumerate().filter(|(_, name)| !new.contains_key(*name));
                let others = new.iter().enumerate().filter(|(_, (name, state))| old.get(*name) != Some(state));
                let others = others.map(|(place, (name, _))| (old.get_index_of(name), Some(place)));
                removed.map(|(place, _)| (Some(place), None)).chain(others).collect()
            }
            _ => Vec::new(),
        }
    }
}

/// What is known of one changed key.
#[derive(Default)]
struct Details {
    values: Values,
    fields: Vec<FieldDifference>,
    /// For the old and the new value, which of `fields` each part is to be shown in, by the part's name.
    wanted: [HashMap<Vec<u8>, usize>; 2],
}

impl Details {
    fn between(old: &Parts, new: &Parts) -> Self {
        let mut details = Self::default();
        for (before, after) in old.edits_to(new) {
            let parts = [before.map(|place| old.get(place)), after.map(|place| new.get(place))];
            let (change, field) = match &parts {
                [Some(_), Some((name, _))] => (Change::Changed, name.clone()),
                [None, Some((name, _))] => (Change::Added, name.clone()),
                [Some((name, _)), None] => (Change::Removed, name.clone()),
                [None, None] => continue,
            };
            let [old_content, new_content] = parts.each_ref().map(|part| part.as_ref().map(|(_, state)| state.0));
            let values = Values::of_expiry(parts.each_ref().map(|part| part.as_ref().and_then(|(_, state)| state.1)));
            for (wanted, part) in details.wanted.iter_mut().zip(parts).filter(|_| old_content != new_content) {
                wanted.extend(part.map(|(name, _)| (name, details.fields.len())));
            }
            details.fields.push(FieldDifference { change, field, values });
        }
        details
    }
}

impl Values {
    fn of_expiry([old, new]: [Option<i64>; 2]) -> Self {
        if old == new { Self::default() } else { Self { old_expires_at: old, new_expires_at: new, ..Self::default() } }
    }

    fn set(&mut self, side: usize, value: Option<Vec<u8>>) {
        *(if side == 0 { &mut self.old } else { &mut self.new }) = value;
    }
}

/// The place of each changed key among the differences, by db and name.
type Changed<'d> = HashMap<(u64, &'d [u8]), usize>;

/// What `work` makes of each changed key of one input, by the key's place.
fn gather<T: Send>(
    side: &Side,
    changed: &Changed,
    work: impl Fn(usize, &Key) -> keys::Result<T> + Sync,
) -> Result<HashMap<usize, T>> {
    let gatherer = Fold::new(|batch: &mut Vec<_>, key: &Key| {
        if let Some(&place) = changed.get(&(key.db(), key.name())) {
            batch.push((place, work(place, key)?));
        }
        Ok(())
    });
    let mut gathered = HashMap::new();
    side.feed_again(&gatherer, |batch| gathered.extend(batch))?;
    Ok(gathered)
}

/// The values that one input has for a changed key.
struct Fetched {
    string: Option<Vec<u8>>,
    /// Each with its place among the key's fields.
    parts: Vec<(usize, Option<Vec<u8>>)>,
}

impl Fetched {
    /// `side` is 0 for the old input, and 1 for the new.
    fn of(key: &Key, side: usize, difference: &Difference, details: &Details, seed: u64) -> keys::Result<Self> {
        let string = if difference.aspects.contains("value") { key.value().to_bytes()? } else { None };
        let (wanted, mut parts) = (&details.wanted[side], Vec::new());
        if !wanted.is_empty() {
            for_each_fact(key, seed, |fact| {
                parts.extend(wanted.get(fact.name).map(|&at| (at, fact.shown.to_bytes())))
            })?;
        }
        Ok(Self { string, parts })
    }

    fn put_into(self, details: &mut Details, side: usize) {
        details.values.set(side, self.string);
        self.parts.into_iter().for_each(|(at, value)| details.fields[at].values.set(side, value));
    }
}

pub(super) fn add(old: &Side, new: &Side, seed: u64, differences: &mut [Difference]) -> Result<()> {
    let comparable = differences
        .iter()
        .enumerate()
        .filter(|(_, each)| each.change == Change::Changed && !each.aspects.contains("type"));
    let changed: Changed = comparable.filter_map(|(place, each)| Some(((each.db?, &each.key[..]), place))).collect();
    if changed.is_empty() {
        return Ok(());
    }
    let before = gather(old, &changed, |_, key| Ok((Parts::of(key, seed)?, key.expires_at())))?;
    let mut all_details = gather(new, &changed, |place, key| {
        let Some((parts, expires_at)) = before.get(&place) else { return Ok(Details::default()) };
        let mut details = Details::between(parts, &Parts::of(key, seed)?);
        details.values = Values::of_expiry([*expires_at, key.expires_at()]);
        Fetched::of(key, 1, &differences[place], &details, seed)?.put_into(&mut details, 1);
        Ok(details)
    })?;
    drop(before);
    let mut old_values = gather(old, &changed, |place, key| {
        all_details.get(&place).map(|details| Fetched::of(key, 0, &differences[place], details, seed)).transpose()
    })?;
    drop(changed);
    for (place, mut details) in all_details.drain() {
        if let Some(fetched) = old_values.remove(&place).flatten() {
            fetched.put_into(&mut details, 0);
        }
        (differences[place].values, differences[place].fields) = (details.values, details.fields);
    }
    Ok(())
}
