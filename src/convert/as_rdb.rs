//! Writing the selected keys as an RDB.

use super::Format;
use super::job::{CountingWriter, Job};
use crate::format::encoding::StoredString;
use crate::format::rdb::write::{
    Block, Body, Compression, Encoder, FileWriter, Plan, Profile, Shape, pays_to_compress, put_string_head,
};
use crate::format::rdb::{Layout, StoredValue};
use crate::format::server::Feature;
use crate::keys::{self, Deliver, HugeKey, Key, Sink, as_one_batch};
use crate::read::catalog::ModuleAux;
use crate::read::scan::BATCH_WEIGHT;
use crate::{Error, Expiry, Result};

impl Job<'_> {
    pub(super) fn write_rdb(&self, outputs: &mut [CountingWriter]) -> Result<()> {
        let (version, preface, mut files) = (self.profile.server.rdb_version(), self.preface(), Vec::new());
        let batch_size = BATCH_WEIGHT / outputs.len() + 4096;
        for (number, output) in outputs.iter_mut().enumerate() {
            let mut file = FileWriter::begin(output, version, self.sizes(number)).map_err(Error::Output)?;
            file.write(&preface.bytes).map_err(Error::Output)?;
            files.push(file);
        }
        for (input, keys) in self.demand.inputs.iter().enumerate() {
            let writer = RecordWriter { job: self, input, batch_size };
            self.feed(keys, &writer, &mut |file, batch| Ok(files[file].keys(&batch.block)?))?;
        }
        let mut after = Block::default();
        self.add_module_aux(&mut after, |aux| !aux.is_before_keys());
        for mut file in files {
            file.write(&after.bytes).and_then(|()| file.finish(self.has_checksum)).map_err(Error::Output)?;
        }
        Ok(())
    }

    /// The records that come before the keys.
    fn preface(&self) -> Block {
        let (server, first) = (self.profile.server, &self.demand.inputs[0]);
        let (mut block, mut encoder) = (Block::default(), Encoder::new(self.profile));
        // Naming the target would make it pass for the writer of a tail that was kept because its writer is unknown.
        if first.replay.tail.as_ref().is_none_or(|tail| tail.rivals.is_none()) {
            let own_version = first.origin.writer.as_ref().filter(|(writer, _)| *writer == server);
            block.writer(&mut encoder, own_version.map(|(_, version)| version.as_str()));
        }
        // The time of the snapshot is only true of the output if no command has run since, and no time has been moved.
        if self.demand.options.changes.expiry == Expiry::Resume {
            block.aux(&mut encoder, b"ctime", (crate::sys::clock::now() / 1000).to_string().as_bytes());
        } else if let (Some(created), [only]) = (&first.origin.created, self.demand.inputs)
            && only.is_snapshot()
        {
            block.aux(&mut encoder, b"ctime", created.as_bytes());
        }
        let role = if server.has(Feature::Manifest) { "aof-base" } else { "aof-preamble" };
        block.aux(&mut encoder, role.as_bytes(), if self.demand.format == Format::Rdb { b"0" } else { b"1" });

        self.add_module_aux(&mut block, ModuleAux::is_before_keys);
        self.demand.shared.functions.iter().for_each(|library| block.function(&mut encoder, &library.code));
        if self.profile.keeps_templates {
            block.bytes.extend(first.extras().templates.concat());
        }
        block
    }

    fn add_module_aux<'j>(&'j self, block: &mut Block, is_due: impl Fn(&ModuleAux<'j>) -> bool) {
        for aux in self.demand.shared.module_aux().filter(|aux| is_due(aux)) {
            block.module_aux(aux.module, aux.when, aux.payload);
        }
    }
}

/// Encodes the keys of the input with this number.
struct RecordWriter<'j> {
    job: &'j Job<'j>,
    input: usize,
    /// About how many bytes a batch comes to.
    batch_size: usize,
}

struct Batch {
    block: Block,
    /// A new one for each batch, so that the output does not depend on which worker has made it.
    encoder: Box<Encoder>,
}

impl Sink for RecordWriter<'_> {
    type Batch = Batch;

    fn start_batch(&self) -> Batch {
        let mut block = Block::default();
        block.bytes.reserve(self.batch_size);
        Batch { block, encoder: Box::new(Encoder::new(self.job.profile)) }
    }

    #[inline(always)]
    fn key(&self, batch: &mut Batch, key: &Key) -> keys::Result<()> {
        if let Some(attributes) = self.job.selection.admit(self.input, key) {
            batch.block.enter(key.db());
            match self.job.older_encoding(key)? {
                None => batch.encoder.key(&mut batch.block.bytes, key.name(), &attributes, &key.value().body()?)?,
                Some(older) => {
                    batch.encoder.key(&mut batch.block.bytes, key.name(), &attributes, &Body::Loose(&older))?
                }
            };
        }
        Ok(())
    }

    fn end_batch(&self, batch: &mut Batch) {
        batch.block.seal();
    }

    /// Delivers the pieces as they are encoded. What a head must state is found by a pass before that.
    fn huge_key(&self, huge: &HugeKey, deliver: Deliver<Batch>) -> keys::Result<()> {
        let (key, profile) = (huge.key(), self.job.profile);
        let Some(attributes) = self.job.selection.admit(self.input, &key) else { return Ok(()) };
        let (body, mut encoder) = (key.value().body()?, Encoder::new(profile));
        let Some(plan) = encoder.plan(&body, |_| shape_of(huge, profile))? else { return Ok(()) };
        if !plan.can_split() || key.value().module()?.is_some_and(|data| data.feature().is_some()) {
            return deliver(as_one_batch(self, &key)?);
        }
        let (db, mut head) = (key.db(), Vec::new());
        encoder.open(&mut head, key.name(), &attributes, plan.layout);
        if let (Layout::String, Body::Stored { value, .. }) = (plan.layout, body) {
            return write_huge_string(huge, &value, &mut encoder, head, &mut |bytes| deliver(self.batch_of(db, bytes)));
        }
        let items = plan.items().map_or_else(|| count_items(huge, &plan, profile), Ok)?;
        encoder.head(&mut head, &plan, items);
        deliver(self.batch_of(db, head))?;
        huge.map_pieces(
            |piece| {
                let mut batch = self.start_batch();
                batch.block.enter(db);
                batch.encoder.items(&mut batch.block.bytes, &plan, &piece.value.body()?)?;
                batch.block.seal();
                Ok(batch)
            },
            &mut *deliver,
        )?;
        let mut end = Vec::new();
        encoder.close(&mut end, &plan);
        deliver(self.batch_of(db, end))
    }
}

impl RecordWriter<'_> {
    /// Some bytes of a key in `db`.
    fn batch_of(&self, db: u64, bytes: Vec<u8>) -> Batch {
        let mut block = Block::default();
        block.enter(db);
        block.bytes = bytes;
        block.seal();
        Batch { block, encoder: Box::new(Encoder::new(self.job.profile)) }
    }
}

fn shape_of(huge: &HugeKey, profile: Profile) -> keys::Result<Shape> {
    let mut whole = Shape::default();
    huge.map_pieces(
        |piece| Ok(Encoder::new(profile).shape(&piece.value.body()?)?),
        |shape| {
            whole.merge(&shape);
            Ok(())
        },
    )?;
    Ok(whole)
}

/// The number of nodes that a list or a stream comes to, which only shows when they are built.
fn count_items(huge: &HugeKey, plan: &Plan, profile: Profile) -> keys::Result<u64> {
    let (profile, mut count) = (Profile { compression: Compression::Off, ..profile }, 0);
    huge.map_pieces(
        |piece| Ok(Encoder::new(profile).items(&mut Vec::new(), plan, &piece.value.body()?)?),
        |items| {
            count += items;
            Ok(())
        },
    )?;
    Ok(count)
}

/// `head` holds what stands before the string. It is compressed a slice at a time: once to measure, once to write.
fn write_huge_string(
    huge: &HugeKey,
    value: &StoredValue,
    encoder: &mut Encoder,
    mut head: Vec<u8>,
    write: &mut dyn FnMut(Vec<u8>) -> keys::Result<()>,
) -> keys::Result<()> {
    let (string, compression) = (value.string()?, encoder.profile.compression);
    if let (StoredString::Lzf { compressed, length }, Compression::Fast) = (string, compression) {
        put_string_head(&mut head, length, Some(compressed.len()));
        write(head)?;
        let end = huge.record.key.end;
        return huge.record.source.for_each_piece(end - compressed.len()..end, |piece| write(piece.to_vec()));
    }
    let mut size = 0;
    if compression != Compression::Off {
        huge.for_each_slice(|slice| {
            size += encoder.strings.compress(slice).len();
            Ok(())
        })?;
    }
    let size = Some(size).filter(|&size| size > 0 && pays_to_compress(string.length(), size));
    put_string_head(&mut head, string.length(), size);
    write(head)?;
    huge.for_each_slice(|slice| write(if size.is_some() { encoder.strings.compress(slice) } else { slice }.to_vec()))
}
