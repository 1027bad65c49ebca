//! The arguments that move, rename and retime keys.

use std::ffi::OsString;

use clap::{Args, ValueEnum};
use rdbtool::{Changes, Error, Result, rewrite};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Expiry {
    /// Leave them as they are
    Keep,
    /// Nothing expires
    Strip,
    /// Give each the time that it had left when the input was written
    Resume,
}

#[derive(Clone, Copy, ValueEnum)]
enum OnConflict {
    /// Write nothing, and name the keys
    Refuse,
    /// Keep the key that comes first
    First,
    /// Keep the key that comes last
    Last,
}

#[derive(Args)]
#[command(next_help_heading = "Changes, which are made after the filters")]
pub struct ChangeArgs {
    /// Move the keys of db FROM to db TO (repeatable)
    #[arg(long, value_name = "FROM:TO", value_parser = db_pair)]
    map_db: Vec<(u64, u64)>,
    /// Replace the prefix OLD of a key's name with NEW. Either may be empty (repeatable)
    #[arg(long, num_args = 2, value_names = ["OLD", "NEW"], allow_hyphen_values = true)]
    rename_prefix: Vec<OsString>,
    /// What becomes of the expiry times of keys and hash fields
    #[arg(long, value_name = "HOW", default_value = "keep")]
    expiry: Expiry,
    /// What to do if several keys end up with the same name in the same db
    #[arg(long, value_name = "WHICH", default_value = "refuse")]
    on_conflict: OnConflict,
}

impl ChangeArgs {
    pub fn are_absent(&self) -> bool {
        self.map_db.is_empty() && self.rename_prefix.is_empty() && self.expiry == Expiry::Keep
    }

    pub fn to_changes(&self) -> Result<Changes> {
        let is_moved_elsewhere = |(from, to): &&(u64, u64)| self.map_db.iter().any(|(a, b)| a == from && b != to);
        if let Some((from, _)) = self.map_db.iter().find(is_moved_elsewhere) {
            return Err(Error::Usage(format!("--map-db moves db {from} to more than one db")));
        }
        let bytes = |word: &OsString| word.as_encoded_bytes().to_vec();
        let mut changes = Changes::default();
        changes.dbs.clone_from(&self.map_db);
        changes.prefixes = self.rename_prefix.as_chunks().0.iter().map(|[old, new]| (bytes(old), bytes(new))).collect();
        changes.expiry = match self.expiry {
            Expiry::Keep => rdbtool::Expiry::Keep,
            Expiry::Strip => rdbtool::Expiry::Strip,
            Expiry::Resume => rdbtool::Expiry::Resume,
        };
        Ok(changes)
    }

    pub fn on_conflict(&self) -> rewrite::OnConflict {
        match self.on_conflict {
            OnConflict::Refuse => rewrite::OnConflict::Refuse,
            OnConflict::First => rewrite::OnConflict::First,
            OnConflict::Last => rewrite::OnConflict::Last,
        }
    }
}

fn db_pair(text: &str) -> Result<(u64, u64), &'static str> {
    // No server has more dbs than a signed 32-bit number counts.
    let db = |digits: &str| digits.trim().parse().ok().filter(|&db| db < i32::MAX as u64);
    text.split_once(':').and_then(|(from, to)| db(from).zip(db(to))).ok_or("expected two numbers of dbs, such as 3:0")
}
