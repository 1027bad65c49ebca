//! Real servers as the judge of files.
//!
//! [`Launch`] starts a [`Server`] of some [`Release`], empty or on a file, or returns its refusal. [`Traffic`]
//! fills a server with random data. A [`Dataset`] is what a server or a dump holds, compared by value. [`rdbtool`]
//! runs the binary under test.

pub mod client;
pub mod dataset;
pub mod environment;
pub mod rdbtool;
pub mod release;
pub mod resp;
pub mod server;
pub mod traffic;

pub use dataset::{Dataset, Fact};
pub use environment::{sample, scaled};
pub use release::Release;
pub use server::{Launch, Server};
pub use traffic::Traffic;

/// Fails with every failure at once, since one run of a slow test should show all that is wrong.
#[track_caller]
pub fn assert_no_failures(failures: &[String]) {
    assert!(failures.is_empty(), "{} failures:\n{}", failures.len(), failures.join("\n"));
}
