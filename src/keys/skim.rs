//! A quick look at the names in an RDB, for a job that must know what they are like before it reads the keys.

use crate::format::encoding::{Decoded, Scratch, StoredString, prefetch_at};
use crate::format::rdb::format::HEADER_SIZE;
use crate::format::rdb::{KeyRecord, Reader, Record, Templates, Unread, read_header};
use crate::read::input::{Releaser, Source};
use crate::read::scan::BATCH_WEIGHT;
use crate::{DataType, Engine, Filter};

/// Shows `visit` the name, the type and the unpacked size of each key that passes `filter`, whatever its size.
///
/// It only steps over the records, on one thread. Nothing is verified, and it ends without a word at any damage.
pub(crate) fn skim(engine: &Engine, source: &Source, filter: &Filter, mut visit: impl FnMut(&[u8], DataType, u64)) {
    const FETCHED_AHEAD: usize = 4096;
    let Ok(version) = read_header(source.bytes()) else { return };
    let (templates, mut scratch, passes_all) = (Templates::default(), Scratch::default(), filter.passes_all());
    let mut reader = Reader::new(source.bytes(), HEADER_SIZE, version, &templates).with_weight_limit(BATCH_WEIGHT);
    let (mut releaser, mut reported) = (Releaser::new(source, 0), 0);
    loop {
        // Records are stepped over in hops that the processor cannot foresee.
        prefetch_at(source.bytes(), reader.position() + FETCHED_AHEAD);
        let weight_before = reader.weight();
        if passes_all
            && reader.position() < reported + BATCH_WEIGHT
            && let Some(KeyRecord { name: StoredString::Plain(name), .. }) = reader.next_short_string()
        {
            visit(name, DataType::String, (reader.weight() - weight_before) as u64);
            continue;
        }
        let key = match reader.next_inline() {
            Ok(Record::Key(key)) => key,
            Ok(Record::HugeKey(key)) => {
                let Ok(end) = end_of(&key, &mut releaser) else { break };
                reader.seek(end);
                key
            }
            Ok(Record::End) | Err(_) => break,
            Ok(_) => continue,
        };
        let data_type = key.value.layout.data_type();
        if let Ok(name) = key.name.bytes(&mut scratch)
            && (passes_all || filter.passes(key.db, name, data_type, key.attributes.expires_at))
        {
            visit(name, data_type, (reader.weight() - weight_before) as u64);
        }
        if reader.position() >= reported + BATCH_WEIGHT {
            engine.report_progress(reader.position() - reported);
            reported = reader.position();
            releaser.advance(reported);
        }
    }
    engine.report_progress(source.bytes().len() - reported);
    source.release(0..usize::MAX);
}

#[inline(never)]
fn end_of(huge: &KeyRecord, releaser: &mut Releaser) -> Decoded<usize> {
    let mut unread = Unread::from(huge.value);
    while unread.next_part(BATCH_WEIGHT)?.is_some() {
        releaser.advance(unread.position());
    }
    Ok(unread.finish()?.position())
}
