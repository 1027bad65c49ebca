//! The command line: arguments in, reports and an exit code out. This is the only code that prints.
//!
//! Each command has a file with its arguments, which become the library's typed options once, and its report.

mod args;
mod changes;
mod check;
mod command;
mod console;
mod diff;
mod drop_in;
mod dump;
mod exit;
mod findings;
mod help;
mod layout;
mod progress;
mod repair;
mod restore;
mod retry;
mod rewrite;
mod stats;
mod sys;

use clap::CommandFactory;

use self::command::{Cli, Command};
use self::console::Console;
use self::exit::Exit;

pub fn run() -> Exit {
    sys::allocator::limit_to_free_memory();
    sys::signals::install_handlers();
    if let Some(exit) = drop_in::run_if_invoked() {
        return exit;
    }
    let (cli, paths) = Cli::parse_with_paths();
    let mut console = Console::new(&cli.global);
    match cli.global.config.map(rdbtool::Config::load).transpose() {
        Ok(config) => console.config = config,
        Err(error) => return console.fail(&error),
    }
    if let Err(exit) = console.guard_streams(&paths) {
        return exit;
    }
    let result = match cli.command {
        Command::Check(args) => check::run(&args, &console),
        Command::Dump(args) => dump::run(&args, &console),
        Command::Rewrite(args) => rewrite::run(&args, &console),
        Command::Restore(args) => restore::run(&args, &console),
        Command::Stats(args) => stats::run(&args, &console),
        Command::Diff(args) => diff::run(&args, &console),
        Command::Completions(args) => help::completions(Cli::command(), &args, &console),
        Command::Man => help::man(Cli::command(), &console),
        Command::Repair(args) => repair::run(&args, &console),
    };
    result.unwrap_or_else(|error| console.fail(&error))
}
