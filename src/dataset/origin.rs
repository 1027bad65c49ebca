//! What an input tells of the server that wrote it.

use crate::inspect::Inspection;
use crate::server::{Family, Feature, Server};

#[derive(Clone, Debug)]
pub(crate) struct Origin {
    /// The release that the input names, with its full version.
    pub writer: Option<(Server, String)>,
    /// When its snapshot was taken, as it states it.
    pub created: Option<String>,
    /// The releases that could have written all of it, oldest first within each family. It is never empty.
    pub candidates: Vec<Server>,
    /// Whether its streams come from a server that counts added and read entries.
    pub counts_stream_entries: bool,
}

impl Origin {
    pub(super) fn of(inspection: &Inspection) -> Self {
        let base = inspection.files.first();
        let stated = base.and_then(|file| file.stated_writer());
        let rdb = base.and_then(|file| file.rdb.as_ref());
        let logs = || inspection.files.iter().filter_map(|file| file.commands.as_ref());
        let writer =
            stated.and_then(|(family, version)| Some((Server::of_version(family, version)?, version.to_owned())));

        let mut candidates: Vec<_> = Server::all().collect();
        let mut narrow = |is_possible: &dyn Fn(Server) -> bool| {
            if candidates.iter().any(|&server| is_possible(server)) {
                candidates.retain(|&server| is_possible(server));
            }
        };
        narrow(&|server| logs().flat_map(|log| log.verbs.keys()).all(|verb| verb.spec().support.includes(server)));
        narrow(&|server| logs().flat_map(|log| log.features.keys()).all(|&feature| server.has(feature)));
        if let Some(version) = rdb.and_then(|rdb| rdb.version).filter(|_| !inspection.input.is_converted()) {
            narrow(&|server| server.reads(version));
        }
        if let Some(manifest) = inspection.input.multi_part().and_then(|multi| multi.manifest_source.as_ref()) {
            narrow(&|server| server.has(Feature::Manifest));
            let has_offsets = memchr::memmem::find(manifest.bytes(), b" startoffset ").is_some();
            narrow(&|server| has_offsets == (server.family == Family::Redis && server.release >= (8, 0)));
        }
        let counts_stream_entries = inspection.input.is_converted()
            || candidates.iter().all(|server| server.has(Feature::Listpacks))
            || logs().any(|log| {
                log.verbs.contains_key(&crate::aof::Verb::Xgroup) || log.verbs.contains_key(&crate::aof::Verb::Xsetid)
            }) && inspection.input.sources().any(mentions_stream_counters);
        Self { writer, created: rdb.and_then(|rdb| rdb.aux.get("ctime").cloned()), candidates, counts_stream_entries }
    }

    /// The server whose behaviour a replay should follow.
    pub(super) fn replay_server(&self, likely: Option<Server>) -> Server {
        let named = self.writer.as_ref().map(|(server, _)| *server);
        let family = named.map_or(self.candidates[0].family, |server| server.family);
        let newest = self.candidates.iter().copied().rfind(|server| server.family == family);
        let possible = named.into_iter().chain(likely).find(|server| self.candidates.contains(server));
        possible.or(newest).unwrap_or(self.candidates[self.candidates.len() - 1])
    }
}

fn mentions_stream_counters(source: &crate::input::Source) -> bool {
    let mut finders = [b"\r\nENTRIESREAD\r\n".as_slice(), b"\r\nENTRIESADDED\r\n"].into_iter();
    finders.any(|word| {
        source
            .for_each_piece(0..source.bytes().len(), |piece| {
                memchr::memmem::find(piece, word).map_or(Ok(()), |_| Err(()))
            })
            .is_err()
    })
}
