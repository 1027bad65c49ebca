//! HyperLogLog commands. A client can read the string that holds one, so every byte must be as a server leaves it.
//!
//! As `pfaddCommand`, `pfcountCommand`, `pfmergeCommand` and `pfdebugCommand` in Redis 8.2.

mod estimate;
mod registers;

use self::registers::{REGISTER_COUNT, Sketch};
use super::Args;
use super::args::Keyword;
use crate::replay::context::{Context, NotRun, Outcome};

fn existing<'c>(context: &'c mut Context, key: &[u8]) -> Outcome<Option<Sketch<'c>>> {
    context.get(key)?.map(Sketch::open).transpose()
}

fn existing_or_new<'c>(context: &'c mut Context, key: &[u8]) -> Outcome<Sketch<'c>> {
    Sketch::open(context.get_or(key, || registers::empty().into())?)
}

pub(super) fn pfadd(context: &mut Context, args: Args) -> Outcome {
    let sparse_limit = context.writer.rules.hll_sparse_max_bytes;
    let mut sketch = existing_or_new(context, args[1])?;
    let mut has_changed = false;
    for element in &args[2..] {
        let (index, value) = estimate::observe(element);
        match sketch.raise(index, value, sparse_limit) {
            Ok(is_raised) => has_changed |= is_raised,
            // On meeting damage, a server keeps what it has done so far.
            Err(NotRun::Fails) if has_changed => return Ok(()),
            Err(stop) => return Err(stop),
        }
    }
    if has_changed {
        sketch.forget_count();
    }
    Ok(())
}

/// With one key, it stores the count that it finds.
pub(super) fn pfcount(context: &mut Context, args: Args) -> Outcome {
    if let [_, key] = args
        && let Some(mut sketch) = existing(context, key)?
        && !sketch.has_count()
    {
        let mut registers = [0; REGISTER_COUNT];
        sketch.merge_into(&mut registers)?;
        sketch.remember_count(estimate::count(&registers)?);
    }
    Ok(())
}

pub(super) fn pfmerge(context: &mut Context, args: Args) -> Outcome {
    let (mut registers, mut any_is_dense) = ([0; REGISTER_COUNT], false);
    for key in &args[1..] {
        if let Some(sketch) = existing(context, key)? {
            any_is_dense |= sketch.is_dense();
            sketch.merge_into(&mut registers)?;
        }
    }
    context.account.claim(REGISTER_COUNT)?;
    let sparse_limit = context.writer.rules.hll_sparse_max_bytes;
    let mut sketch = existing_or_new(context, args[1])?;
    if any_is_dense {
        sketch.make_dense()?;
    }
    for (index, &value) in registers.iter().enumerate().filter(|(_, value)| **value > 0) {
        sketch.raise(index, value, sparse_limit)?;
    }
    sketch.forget_count();
    Ok(())
}

pub(super) fn pfdebug(context: &mut Context, args: Args) -> Outcome {
    match &*Keyword::of(args[1]) {
        b"TODENSE" | b"GETREG" if args.len() == 3 => existing(context, args[2])?.ok_or(NotRun::Fails)?.make_dense(),
        b"TODENSE" | b"GETREG" => Err(NotRun::Fails),
        b"DECODE" | b"ENCODING" | b"SIMD" => Ok(()),
        _ => Err(NotRun::UNKNOWN_FORM),
    }
}
