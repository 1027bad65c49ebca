//! Where the keys of a verified RDB lie, and what else it holds. It takes next to no memory.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::inspect::Inspection;
use super::scan::rdb::{Depth, HugeRecord, Observer, Records};
use crate::format::encoding::{Scratch, StoredString};
use crate::format::lua::JudgedLibrary;
use crate::format::modules::ModuleData;
use crate::format::rdb::module::ModuleId;
use crate::format::rdb::{Record, SlotImport};
use crate::{Engine, Input, Result};

#[derive(Default)]
pub(crate) struct Catalog<'a> {
    pub sections: Vec<Section<'a>>,
    pub extras: Extras<'a>,
}

#[derive(Clone)]
pub(crate) enum Section<'a> {
    Records(Records<'a>),
    Huge(Box<HugeRecord<'a>>),
}

impl Section<'_> {
    /// The db that it starts in.
    pub fn db(&self) -> u64 {
        match self {
            Self::Records(records) => records.reader.db(),
            Self::Huge(huge) => huge.key.record.db,
        }
    }

    /// Where it lies in the file.
    pub fn range(&self) -> std::ops::Range<usize> {
        match self {
            Self::Records(records) => records.reader.position()..records.end,
            Self::Huge(huge) => huge.key.record.offset..huge.key.end,
        }
    }
}

/// What a module has stored outside its keys.
#[derive(Clone, Copy)]
pub(crate) struct ModuleAux<'a> {
    pub module: ModuleId,
    /// Whether it comes before (1) or after (2) the keys.
    pub when: u64,
    pub payload: &'a [u8],
}

impl<'a> ModuleAux<'a> {
    pub fn data(&self) -> ModuleData<'a> {
        ModuleData { id: self.module, payload: self.payload }
    }

    pub fn is_before_keys(&self) -> bool {
        self.when == 1
    }
}

/// The records of an RDB that are not keys.
#[derive(Default)]
pub(crate) struct Extras<'a> {
    pub functions: Vec<JudgedLibrary>,
    pub module_aux: Vec<ModuleAux<'a>>,
    /// The template records, whole.
    pub templates: Vec<&'a [u8]>,
    /// The Lua scripts that Redis 6.2 and earlier had cached.
    pub scripts: Vec<Vec<u8>>,
    /// How many members have a TTL in KeyDB's form, which no other server has a place for.
    pub member_ttls: u64,
    /// The imports that had not ended when the snapshot was taken or, after a replay, where that stopped.
    pub slot_imports: Vec<SlotImport>,
    /// An import that Redis had under way. Its log does not say when one ends.
    pub untracked_import: Option<SlotImport>,
    pub has_replication_state: bool,
    pub has_cluster_state: bool,
}

impl<'a> Extras<'a> {
    fn add(&mut self, record: &Record<'a>, bytes: &'a [u8]) {
        let owned = |string: StoredString| string.bytes(&mut Scratch::default()).unwrap_or_default().to_vec();
        match *record {
            Record::ModuleAux { module, when, payload } => self.module_aux.push(ModuleAux { module, when, payload }),
            Record::Template => self.templates.push(bytes),
            Record::SlotInfo => self.has_cluster_state = true,
            Record::SlotImport(body) => {
                self.slot_imports.push(SlotImport::of(body));
                self.has_cluster_state = true;
            }
            Record::Aux { name, value } => match &owned(name)[..] {
                b"lua" => self.scripts.push(owned(value)),
                b"keydb-subexpire-when" => self.member_ttls += 1,
                b"repl-id" => self.has_replication_state = true,
                b"cluster-asm-task" => self.untracked_import = SlotImport::stated_by(record),
                b"slot-info" => self.has_cluster_state = true,
                _ => {}
            },
            _ => {}
        }
    }
}

impl<'a> Catalog<'a> {
    /// Verifies the input up to its first fault. The catalog is only whole if the inspection has no errors.
    pub fn of(engine: &Engine, input: &'a Input) -> Result<(Self, Inspection<'a>)> {
        let collector = Cataloguer::default();
        let inspection = Inspection::with(engine, input, Depth::Deep, &collector, |_| Ok(()))?;
        let mut catalog = std::mem::take(&mut *collector.catalog());
        // Without a log, nothing can have ended the import.
        if !inspection.files.iter().any(|file| file.is_aof) {
            catalog.extras.slot_imports.extend(catalog.extras.untracked_import.take());
        }
        Ok((catalog, inspection))
    }
}

#[derive(Default)]
struct Cataloguer<'a>(Mutex<Catalog<'a>>);

impl<'a> Cataloguer<'a> {
    fn catalog(&self) -> MutexGuard<'_, Catalog<'a>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
struct Batch<'a> {
    records: Option<Records<'a>>,
    /// What is not a key, with its bytes.
    others: Vec<(Record<'a>, &'a [u8])>,
    libraries: Vec<JudgedLibrary>,
}

impl<'a> Observer<'a> for Cataloguer<'a> {
    type Batch = Batch<'a>;

    fn start_batch(&self) -> Batch<'a> {
        Batch::default()
    }

    fn record(&self, batch: &mut Batch<'a>, record: &Record<'a>, bytes: &'a [u8]) {
        batch.others.push((*record, bytes));
    }

    fn library(&self, batch: &mut Batch<'a>, library: JudgedLibrary) {
        batch.libraries.push(library);
    }

    fn end_batch(&self, batch: &mut Batch<'a>, records: Records<'a>, _is_cut_short: bool) {
        batch.records = Some(records);
    }

    fn deliver(&self, batch: Batch<'a>) -> Result<()> {
        let mut catalog = self.catalog();
        catalog.sections.extend(batch.records.map(Section::Records));
        catalog.extras.functions.extend(batch.libraries);
        for (record, bytes) in batch.others {
            catalog.extras.add(&record, bytes);
        }
        Ok(())
    }

    fn huge_key(&self, huge: HugeRecord<'a>) -> Result<()> {
        self.catalog().sections.push(Section::Huge(Box::new(huge)));
        Ok(())
    }
}
