//! The command line as a whole: which commands there are.

use std::path::PathBuf;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use super::args::Global;
use super::{check, diff, dump, help, repair, restore, rewrite, stats};

const AFTER_HELP: &str = "\
If your server will not start, run `rdbtool check --config redis.conf`, or give `rdbtool check`
the file that the server's log names. It changes nothing, and prints the command that fixes it.

The commands read a snapshot (dump.rdb), an append-only file or its folder (appendonlydir), a
server's data folder, or - for standard input. You need not unpack a tar, or a file that is
compressed with gzip, zstd, lz4 or xz. `rdbtool COMMAND --help` has examples.

Exit codes:
  0  The data is sound, the job is done, or the inputs are equal
  1  The data is damaged, too new to read, will not fit the target, or differs
  2  The command could not run, as with a wrong flag, a missing file or a full disk";

/// Check, repair, dump, rewrite and restore the RDB and AOF files of Redis and Valkey
#[derive(Parser)]
#[command(name = "rdbtool", version, after_help = AFTER_HELP, max_term_width = 110)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub global: Global,
}

impl Cli {
    /// Also returns what the command reads: each path that is not the value of a flag, and those of `--since`.
    pub fn parse_with_paths() -> (Self, Vec<PathBuf>) {
        let mut program = Self::command();
        let (matches, mut paths) = (program.get_matches_mut(), Vec::new());
        if let Some((name, given)) = matches.subcommand()
            && let Some(command) = program.find_subcommand(name)
        {
            for argument in command.get_positionals() {
                if let Ok(Some(values)) = given.try_get_many::<PathBuf>(argument.get_id().as_str()) {
                    paths.extend(values.cloned());
                }
            }
        }
        let cli = Self::from_arg_matches(&matches).unwrap_or_else(|error| error.format(&mut program).exit());
        if let Command::Stats(args) = &cli.command {
            paths.extend_from_slice(&args.since);
        }
        (cli, paths)
    }
}

#[derive(Subcommand)]
pub enum Command {
    /// Say whether files are sound, and what fixes them if not
    Check(check::Args),
    /// Print keys and commands as JSON
    Dump(dump::Args),
    /// Repair damaged data so that the server loads it. A repair can be undone
    Repair(repair::Args),
    /// Write data again: compactly, merged, filtered, or for another server
    Rewrite(rewrite::Args),
    /// Put keys into a running server or cluster. It checks first, and overwrites nothing unasked
    Restore(Box<restore::Args>),
    /// Show what fills the data, and how much memory a server needs for it
    Stats(stats::Args),
    /// List the keys that differ between two inputs
    Diff(diff::Args),
    /// Print a script that completes these commands in a shell
    Completions(help::CompletionArgs),
    /// Print the manual page
    #[command(after_help = "Example:\n  rdbtool man | man -l -")]
    Man,
}
