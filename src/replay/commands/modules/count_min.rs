//! Count-min sketches.

use super::{Args, claim, existing, expect, finite, integer};
use crate::format::modules::CountMinVerb;
use crate::format::modules::count_min::CountMin;
use crate::replay::commands::args::{is, require};
use crate::replay::context::{Context, NotRun, Outcome};

pub(super) fn apply(verb: CountMinVerb, context: &mut Context, key: &[u8], args: Args) -> Outcome {
    match (verb, args) {
        (CountMinVerb::Initbydim, [width, depth]) => create(context, key, integer(width)?, integer(depth)?),
        (CountMinVerb::Initbyprob, [error, probability]) => {
            let (error, probability) = (finite(error)?, finite(probability)?);
            expect([error, probability].iter().all(|share| *share > 0.0 && *share < 1.0))?;
            // The module works the depth out in single precision.
            let depth = ((probability as f32).log10() / 0.5f32.log10()).ceil();
            create(context, key, (2.0 / error).ceil() as u64, depth as u64)
        }
        (CountMinVerb::Incrby, [_, _, ..]) if args.len().is_multiple_of(2) => {
            let counts = args.chunks(2).map(|pair| integer(pair[1])).collect::<Outcome<Vec<u64>>>()?;
            let sketch = existing::<CountMin>(context, key)?;
            args.iter().step_by(2).zip(counts).for_each(|(item, count)| sketch.add(item, count));
            Ok(())
        }
        (CountMinVerb::Merge, [count, rest @ ..]) => match rest.split_at_checked(integer(count)?) {
            Some((sources @ [_, ..], [])) => merge(context, key, sources, &vec![1; sources.len()]),
            Some((sources @ [_, ..], [word, weights @ ..]))
                if is(word, "WEIGHTS") && weights.len() == sources.len() =>
            {
                merge(
                    context,
                    key,
                    sources,
                    &weights.iter().map(|weight| integer(weight)).collect::<Outcome<Vec<_>>>()?,
                )
            }
            _ => Err(NotRun::UNKNOWN_FORM),
        },
        _ => Err(NotRun::UNKNOWN_FORM),
    }
}

fn create(context: &mut Context, key: &[u8], width: u64, depth: u64) -> Outcome {
    expect(width > 0 && depth > 0)?;
    require(context.entry(key).is_none())?;
    let counters = claim(context, width.saturating_mul(depth).saturating_mul(4))? / 4;
    context.store(key, CountMin { width: width as usize, total: 0, counters: vec![0; counters] })
}

fn merge(context: &mut Context, key: &[u8], sources: Args, weights: &[i64]) -> Outcome {
    /// Releases of the module differ in whether they refuse it.
    const OVERFLOWS: NotRun = NotRun::Unevaluable("takes a sketch's counter out of its range");
    let shape = |sketch: &CountMin| (sketch.width, sketch.counters.len());
    let (width, length) = shape(existing(context, key)?);
    claim(context, 4 * length as u64)?;
    let (mut sums, mut total) = (vec![0i64; length], 0i64);
    let add = |sum: &mut i64, count: i64, weight: i64| {
        *sum = count.checked_mul(weight).and_then(|more| sum.checked_add(more)).ok_or(OVERFLOWS)?;
        Ok::<_, NotRun>(())
    };
    for (source, &weight) in sources.iter().zip(weights) {
        let source = existing::<CountMin>(context, source)?;
        require(shape(source) == (width, length))?;
        sums.iter_mut().zip(&source.counters).try_for_each(|(sum, &count)| add(sum, count.into(), weight))?;
        add(&mut total, source.total.try_into().map_err(|_| OVERFLOWS)?, weight)?;
    }
    let counters = sums.into_iter().map(u32::try_from).collect::<Result<_, _>>().map_err(|_| OVERFLOWS)?;
    *existing(context, key)? = CountMin { width, total: total.try_into().map_err(|_| OVERFLOWS)?, counters };
    Ok(())
}
