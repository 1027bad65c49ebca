//! Files that appear whole or not at all, stay once they have appeared, and harm nothing by appearing.
//!
//! Every output is made by a [`Guard`], which keeps it off the job's inputs and off the files of a running server.
//! Nothing outside this module can make one in another way. A [`NewFile`] is written without a name, synced, and only
//! then given its name. Its [`Access`] keeps it from being more readable than the data that it came from.

mod file;
mod folder;
mod guard;
mod handover;
mod stream;
mod unfinished;

pub(crate) use file::NewFile;
pub(crate) use folder::NewFolder;
pub use guard::guard_stream;
pub(crate) use guard::{Guard, IfExists, InPlace, is_standard_output, is_unchanged, require_plain_file};
pub(crate) use handover::Handover;
pub(crate) use stream::Output;
pub use unfinished::abandon_outputs;
pub(crate) use unfinished::uninterrupted;

pub(crate) use crate::sys::access::Access;
pub(crate) use crate::sys::durability::sync_folder;
pub(crate) use crate::sys::path::{folder_of, name_of};
