//! The `rdbtool` command.

fn main() {}
