//! Where the tests find their inputs, and how much work they do.

use std::env;
use std::path::{Path, PathBuf};

/// The folder that `scripts/get-servers` fills.
pub fn servers_folder() -> PathBuf {
    let default = || env::home_dir().expect("a home folder").join(".cache/rdbtool-servers");
    absolute(env::var_os("RDBTOOL_SERVERS").map_or_else(default, PathBuf::from))
}

/// The folder of other projects' test files.
pub fn corpus_folder() -> PathBuf {
    env::var_os("RDBTOOL_CORPUS").expect("set RDBTOOL_CORPUS, or pass --skip corpus: see docs/testing.md").into()
}

/// The folder of other projects' files of module data, which lies beside the corpus.
pub fn module_files_folder() -> PathBuf {
    corpus_folder().with_file_name("module-files")
}

/// The binary under test.
pub fn rdbtool_binary() -> PathBuf {
    env::var_os("RDBTOOL_BIN").unwrap_or_else(|| env!("CARGO_BIN_EXE_rdbtool").into()).into()
}

/// A path below `samples/`.
pub fn sample(path: impl AsRef<Path>) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("samples").join(path)
}

/// `count` times `RDBTOOL_TEST_SCALE`, and at least one.
pub fn scaled(count: usize) -> usize {
    let scale = env::var("RDBTOOL_TEST_SCALE").map_or(1.0, |s| s.parse().expect("RDBTOOL_TEST_SCALE is a number"));
    ((count as f64 * scale) as usize).max(1)
}

/// Servers run in folders of their own, where a relative path would point elsewhere.
fn absolute(path: PathBuf) -> PathBuf {
    std::path::absolute(path).expect("a path that is not empty")
}
