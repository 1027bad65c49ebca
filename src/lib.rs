//! Checks, repairs, dumps and rewrites the files that Redis and Valkey keep their data in: RDB snapshots and append-only
//! files. It works offline, from memory-mapped input that is decoded in parallel.
//!
//! Each job is a module whose main function is `run`. It takes an [`Engine`], which owns the threads, an [`Input`] and
//! the job's options, and returns a typed report. Damaged data is part of the report. An [`Error`] means that the job
//! could not run. To read keys or commands in your own program, or to write an RDB, start at [`keys`].
//!
//! ```
//! use rdbtool::{Engine, Input, Verdict, check, dump};
//!
//! let engine = Engine::default();
//! let input = Input::open("samples/damaged/cut-short.rdb")?;
//!
//! let report = check::run(&engine, &input, &check::Options::default())?;
//! assert_eq!(report.verdict, Verdict::Damaged);
//! assert_eq!(report.findings[0].code, "truncated");
//!
//! let mut records = Vec::new();
//! dump::run(&engine, &input, &dump::Options::default(), &mut records)?;
//! assert!(records.starts_with(b"{") && records.ends_with(b"}\n"));
//! # Ok::<(), rdbtool::Error>(())
//! ```

pub mod check;
pub mod diff;
pub mod dump;
#[cfg(fuzzing)]
pub mod fuzzing;
pub mod keys;
pub mod repair;
#[cfg(feature = "restore")]
pub mod restore;
pub mod rewrite;
pub mod stats;
pub mod text;

mod advice;
mod convert;
mod error;
mod format;
mod json;
mod output;
mod parquet;
mod read;
mod replay;
mod sys;

pub use error::{Error, Result};
pub use format::code::Code;
pub use format::rdb::DataType;
pub use format::server::Server;
pub use keys::changes::{Changes, Expiry};
pub use keys::filter::{Filter, KeyRegex};
pub use output::{abandon_outputs, guard_stream};
pub use read::input::{Config, Input};
pub use read::inspect::{Finding, Severity, Start, Until, Verdict};
pub use read::scan::Engine;
pub use sys::memory::free_memory;
