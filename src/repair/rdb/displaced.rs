//! Restoring an RDB that has lost no byte, but has some twice or in each other's place. Its checksum is the proof.

use std::ops::Range;

use crate::format::rdb::format::CHECKSUM_SIZE;
use crate::read::input::Source;
use crate::read::scan::rdb::Checksum;
use crate::repair::Region;
use crate::repair::edit::Pieces;
use crate::repair::pages::Pages;

pub(super) struct Reassembled {
    pub pieces: Pieces,
    pub regions: Vec<Region>,
    /// A sentence, with a space in front.
    pub remark: &'static str,
}

/// The original of the RDB at `rdb`, if its false pages are all that is wrong with it.
pub(super) fn put_back(source: &Source, rdb: Range<usize>, pages: &Pages) -> Option<Reassembled> {
    let (data, end) = (source.bytes(), rdb.end);
    let body = rdb.start..end.checked_sub(CHECKSUM_SIZE)?;
    let trailer = body.end..end;
    let false_pages: Vec<_> = pages.false_pages.iter().collect();
    let mut pieces = Pieces::default();
    let (regions, remark) = match &false_pages[..] {
        _ if !pages.doubled.is_empty() => {
            for range in pages.doubled.gaps_in(body) {
                pieces.keep(range);
            }
            (pages.doubled.iter().map(Region::of).collect(), " Those bytes were there twice.")
        }
        // Exchanging these changes nothing, so a checksum that matches would only show that the writer made the fault.
        [first, second] if data.get(first.clone()) == data.get(second.clone()) => return None,
        [first, second] if first.len() == second.len() && second.end <= body.end => {
            pieces.keep(body.start..first.start);
            pieces.add(&data[second.clone()]);
            pieces.keep(first.end..second.start);
            pieces.add(&data[first.clone()]);
            pieces.keep(second.end..body.end);
            (Vec::new(), " Two pages had changed places.")
        }
        _ => return None,
    };
    if Checksum::compare(&data[trailer.clone()], pieces.checksum(source)) != Checksum::Matches {
        return None;
    }
    pieces.keep(trailer);
    Some(Reassembled { pieces, regions, remark })
}
