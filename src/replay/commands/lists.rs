//! Commands on lists.
//!
//! As `pushGenericCommand`, `popGenericCommand` and `lmoveGenericCommand` in Redis 8.2.

use super::Args;
use super::args::{Keyword, MultiplePop, Options, index_range, integer, is, multiple_pop, pop_count, require};
use crate::replay::context::{Context, NotRun, Outcome};
use crate::replay::data::{End, List};

fn end_named(name: &[u8]) -> Outcome<End> {
    match &*Keyword::of(name) {
        b"LEFT" => Ok(End::Left),
        b"RIGHT" => Ok(End::Right),
        _ => Err(NotRun::Fails),
    }
}

pub(super) fn push(context: &mut Context, args: Args, end: End) -> Outcome {
    let list = context.get_or_create::<List>(args[1])?;
    args[2..].iter().for_each(|item| list.push(end, item));
    Ok(())
}

pub(super) fn push_if_present(context: &mut Context, args: Args, end: End) -> Outcome {
    if context.entry(args[1]).is_some() { push(context, args, end) } else { Ok(()) }
}

pub(super) fn pop(context: &mut Context, args: Args, end: End) -> Outcome {
    pop_first(context, &args[1..2], end, pop_count(args)?)
}

/// Pops from the first of the keys that exists.
pub(super) fn pop_first(context: &mut Context, keys: Args, end: End, count: usize) -> Outcome {
    for key in keys {
        if context.shrink(key, |list: &mut List| list.discard(end, count))?.is_some() {
            break;
        }
    }
    Ok(())
}

/// `args` begin with the number of keys.
pub(super) fn lmpop(context: &mut Context, args: Args) -> Outcome {
    let MultiplePop { keys, end, count } = multiple_pop(args)?;
    pop_first(context, keys, end_named(end)?, count)
}

pub(super) fn linsert(context: &mut Context, args: Args) -> Outcome {
    let is_after = is(args[2], "AFTER");
    require(is_after || is(args[2], "BEFORE"))?;
    if let Some(list) = context.get::<List>(args[1])?
        && let Some(pivot) = list.items().iter().position(|item| **item == *args[3])
    {
        list.items().insert(pivot + usize::from(is_after), args[4].into());
    }
    Ok(())
}

pub(super) fn lset(context: &mut Context, args: Args) -> Outcome {
    let (index, list) = (integer(args[2])?, context.get::<List>(args[1])?.ok_or(NotRun::Fails)?);
    if i32::try_from(index).is_err() {
        return Err(NotRun::Unevaluable("has an index that some servers cut down to 32 bits"));
    }
    let at = index_range(index, index, list.len()).next().ok_or(NotRun::Fails)?;
    list.items()[at] = args[3].into();
    Ok(())
}

pub(super) fn lrem(context: &mut Context, args: Args) -> Outcome {
    let count = integer(args[2])?;
    // Servers after Redis 7.0 refuse the lowest integer, and so do not log it.
    let most = usize::try_from(count.unsigned_abs()).ok().filter(|most| *most > 0).unwrap_or(usize::MAX);
    let remove = if count < 0 { List::remove_from_back } else { List::remove_from_front };
    context.shrink(args[1], |list| remove(list, args[3], most)).map(drop)
}

pub(super) fn ltrim(context: &mut Context, args: Args) -> Outcome {
    let (start, stop) = (integer(args[2])?, integer(args[3])?);
    let trim = |list: &mut List| {
        let length = list.len();
        let kept = index_range(start, stop, length);
        list.discard(End::Right, length - kept.end);
        list.discard(End::Left, kept.start);
    };
    context.shrink(args[1], trim).map(drop)
}

/// How items go from the list that is the first argument to the one that is the second.
pub(super) struct Transfer {
    from: End,
    to: End,
    count: usize,
    /// Whether nothing moves if there are fewer items.
    is_exact: bool,
    /// Whether the items keep their order, instead of being pushed one by one.
    is_bulk: bool,
}

impl Transfer {
    pub const RIGHT_TO_LEFT: Self = Self { from: End::Right, to: End::Left, count: 1, is_exact: false, is_bulk: false };

    /// `options` are what follows the two ends and any timeout.
    pub fn parse(args: Args, options: Args) -> Outcome<Self> {
        let single = Self { from: end_named(args[3])?, to: end_named(args[4])?, ..Self::RIGHT_TO_LEFT };
        let mut options = Options(options);
        let Some(amount) = options.keyword() else { return Ok(single) };
        let (count, order) = (options.count()?, Keyword::of(options.value()?));
        options.finish()?;
        if !matches!((&*amount, &*order), (b"COUNT" | b"EXACTLY", b"OBO" | b"BULK")) {
            return Err(NotRun::UNKNOWN_FORM);
        }
        require(count > 0).map(|()| Self {
            count,
            is_exact: *amount == *b"EXACTLY",
            is_bulk: *order == *b"BULK",
            ..single
        })
    }

    pub fn apply(&self, context: &mut Context, args: Args) -> Outcome {
        let (source, destination) = (args[1], args[2]);
        let Some(list) = context.get::<List>(source)? else { return Ok(()) };
        let is_too_short = self.is_exact && list.len() < self.count;
        context.get::<List>(destination)?;
        if is_too_short {
            return Ok(());
        }
        let list = context.get_or_create::<List>(source)?;
        let mut items: Vec<_> = (0..self.count).map_while(|_| list.pop(self.from)).collect();
        if self.is_bulk && self.from == self.to {
            items.reverse();
        }
        let list = context.get_or_create::<List>(destination)?;
        items.iter().for_each(|item| list.push(self.to, item));
        // Only now may an empty source go: if it is also the destination, it keeps its expiry.
        context.shrink(source, |_: &mut List| ()).map(drop)
    }
}
