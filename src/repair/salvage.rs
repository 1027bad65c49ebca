//! Salvaging one file: its RDB, and then its commands.

use super::edit::{Draft, Pieces};
use super::plan::Refusal;
use super::{Change, Region, aof, rdb};
use crate::Engine;
use crate::inspect::FileSurvey;
use crate::scan::rdb::Ending;
use crate::text::{count, number};

pub(super) fn file(engine: &Engine, file: &FileSurvey) -> Result<Draft, Refusal> {
    let data = file.source.bytes();
    let mut change = Change { action: "salvage", ..Change::default() };
    let mut pieces = Pieces::default();
    // Where the commands begin, and whether that is known or they have to be looked for from there.
    let mut commands_from = (0, true);
    let mut warnings = String::new();
    if let Some((survey, &Ending::Marked { end, .. })) =
        file.rdb.as_ref().map(|rdb| (rdb, &rdb.ending)).filter(|_| file.is_aof && file.rdb_is_sound())
    {
        (pieces, commands_from, change.keys_kept) = (Pieces::prefix(end), (end, true), Some(survey.keys()));
    } else if let Some(rdb) = rdb::salvage(engine, file) {
        (pieces, commands_from, warnings) = (rdb.pieces, (rdb.end, rdb.found_its_end), rdb.warnings);
        (change.keys_kept, change.keys_announced, change.regions) = (Some(rdb.keys), rdb.announced, rdb.regions);
    }

    // An RDB whose end is lost does not say whether commands follow it, so those are looked for too.
    let (from, is_exact) = commands_from;
    let has_commands =
        file.is_aof || change.keys_kept.is_none() || !is_exact || matches!(data[from..], [b'*' | b'#', ..]);
    let start = if is_exact { Some(from) } else { aof::first_run(data, from, aof::Caution::AgainstInvention) };
    match start.filter(|_| has_commands) {
        Some(start) => {
            if let Some(last) = change.regions.last_mut().filter(|_| !is_exact) {
                last.bytes = start as u64 - last.offset;
            }
            let commands = aof::salvage(file.source, start, change.regions.pop_if(|_| !is_exact));
            pieces.append(&commands.pieces);
            change.regions.extend(commands.regions);
            change.commands_kept = Some(commands.commands);
        }
        None if is_exact => pieces.keep(from..data.len()),
        None => {}
    }
    // A part that is nothing but damage can be emptied, since the others hold the data.
    let is_empty = change.keys_kept.unwrap_or(0) + change.commands_kept.unwrap_or(0) == 0;
    if is_empty && !file.is_aof && file.rdb.as_ref().is_none_or(|rdb| rdb.version.is_none()) {
        return Err(Refusal::final_word("Nothing in the file can be recovered."));
    }
    // Noise that frames as an annotation is not worth keeping on its own.
    if is_empty && change.keys_kept.is_none() && !change.regions.is_empty() {
        let lost_keys = change.regions.into_iter().flat_map(|region| region.lost_keys).collect();
        (pieces, change.regions) = (Pieces::default(), vec![Region { lost_keys, ..Region::of(0..data.len()) }]);
    }
    change.summary = summary(&change) + &warnings;
    Ok((pieces, change))
}

fn summary(change: &Change) -> String {
    let keys = change.keys_kept.map(|kept| match change.keys_announced.filter(|&announced| announced >= kept) {
        Some(announced) => format!("{} of the {} announced", number(kept), count(announced, "key")),
        None => count(kept, "key"),
    });
    let kept: Vec<_> = keys.into_iter().chain(change.commands_kept.map(|kept| count(kept, "command"))).collect();
    let mut summary = format!("It keeps {}", kept.join(" and "));
    if !change.regions.is_empty() {
        let bytes = count(change.regions.iter().map(|region| region.bytes).sum(), "byte");
        summary += &format!(", and skips {bytes} in {}", count(change.regions.len() as u64, "region"));
    }
    summary += ".";
    if change.regions.iter().any(|region| region.partial_key.is_some()) {
        summary += " Some collections are only partial.";
    }
    if change.regions.iter().any(|region| region.db_uncertain) {
        summary += " After a gap the db is uncertain.";
    }
    summary
}
