//! The modules' data, held against the real modules of Redis Stack 7.4.

pub mod answers;
mod files;
mod moving;
mod replay;
mod traffic;

use std::path::PathBuf;

use crate::harness::environment::servers_folder;
use crate::harness::{Launch, Release};

const JSON: &str = "rejson";
const SEARCH: &str = "redisearch";
/// The modules whose commands are folded.
const FOLDED: &[&str] = &[JSON, "redisbloom", "redistimeseries"];
pub const STACK: &[&str] = &[JSON, "redisbloom", "redistimeseries", SEARCH];

fn module_path(name: &str) -> PathBuf {
    servers_folder().join(format!("modules/{name}.so"))
}

pub fn launch(release: Release, modules: &[&str]) -> Launch {
    modules.iter().fold(Launch::new(release).set("crash-log-enabled", "no"), |launch, name| {
        launch.set("loadmodule", module_path(name).to_str().unwrap())
    })
}
