//! The keys that result from replaying an input, as JSON.
//!
//! Each key is first encoded as its server would store it, and then printed like a key from any RDB.

use super::Options;
use super::keys::KeyPrinter;
use super::text::Text;
use crate::dataset::{Chunk, Dataset, Step};
use crate::encoding::{Decoded, StoredString};
use crate::rdb::write::{Encoder, Profile};
use crate::rdb::{Reader, Record, Templates, Verifier};
use crate::scan::rdb::Consumer;
use crate::{Engine, Result, Server};

const SERVER: Server = Server::NEWEST_REDIS;

pub(super) fn print(engine: &Engine, dataset: &Dataset, options: &Options, printer: &KeyPrinter) -> Result<()> {
    let (extras, mut text) = (dataset.extras(), printer.sink.buffer());
    let functions = extras.functions.iter().map(|code| Record::Function(StoredString::Plain(code)));
    let aux = extras.module_aux.iter().map(|&(module, when, payload)| Record::ModuleAux { module, when, payload });
    functions.chain(aux).for_each(|record| printer.record(&mut text, &record, &[]));
    printer.sink.write(text)?;

    let new_worker = || (Encoder::new(Profile::lossless()), Verifier::default());
    let format = |(encoder, verifier): &mut (Encoder, Verifier), chunk: Chunk| -> Decoded<Text> {
        let (mut text, mut record, templates) = (printer.sink.buffer(), Vec::new(), Templates::default());
        chunk.for_each(&mut |item| {
            record.clear();
            if options.filter.passes(item.db, item.name, item.body.data_type(), item.attributes.expires_at)
                && encoder.key(&mut record, b"key", &item.attributes, &item.body)?
                && let Record::Key(key) = Reader::new(&record, 0, SERVER.rdb_version(), &templates).next()?
            {
                printer.key(&mut text, &crate::rdb::Key { db: item.db, ..key }, item.name, verifier)?;
            }
            Ok(())
        })?;
        Ok(text)
    };
    dataset.map_chunks(engine, &mut dataset.workers(engine, new_worker), format, |step| match step {
        Step::Done(text) => printer.sink.write(text),
        Step::Huge(huge) => {
            printer.sink.write(format(&mut new_worker(), Chunk::Huge(huge)).map_err(|_| dataset.changed())?)
        }
    })
}
