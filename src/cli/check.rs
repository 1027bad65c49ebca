//! `rdbtool check`

use std::path::PathBuf;

use rdbtool::check::{self, Checksum, FileReport, Kind, Report};
use rdbtool::{Input, Result, Server, Severity, Start, Verdict, text};

use super::console::{BAD, Console, GOOD, each_or_configured, no_path};
use super::exit::Exit;
use super::findings;

const EXAMPLES: &str = "\
check changes nothing. If something is wrong, it says what that costs and prints the command
that fixes it.

Examples:
  rdbtool check dump.rdb
  rdbtool check appendonlydir
  rdbtool check backup.tar.gz                  # every RDB and AOF in it
  rdbtool check --target redis-8.2 dump.rdb    # will it load there?
  rdbtool check --config redis.conf            # will the server start, and from which file?
  rdbtool check --json *.rdb                   # one JSON object a line";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What to check: files, AOF folders or a server's data folder
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Say whether it loads on this server, such as redis-6.2 or valkey-9.1 [default: the one that wrote the file]
    #[arg(long, value_name = "SERVER")]
    target: Option<Server>,
    /// Open no values, so damage inside one is only found if the checksum shows it
    #[arg(long)]
    quick: bool,
    /// Print one JSON object for each input
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args, console: &Console) -> Result<Exit> {
    let mut options = check::Options::default();
    (options.target, options.quick) = (args.target, args.quick);
    let mut exit = Exit::Success;
    for path in each_or_configured(&args.paths) {
        let mut reports = match check_path(path, &options, console) {
            Ok(reports) => reports,
            // One path that cannot be opened does not keep the others from being checked.
            Err(error) => {
                exit = exit.max(console.fail(&error));
                continue;
            }
        };
        if !args.json {
            say_the_command_once(&mut reports);
        }
        let has_packed_data = reports.iter().any(|report| report.is_packed && report.verdict == Verdict::Sound);
        for report in reports {
            exit = exit.max(Exit::of(report.verdict));
            let has_news = report.verdict != Verdict::Sound
                || report.advice.as_ref().is_some_and(|advice| advice.command.is_some());
            if args.json {
                console.print_json(&report)?;
            } else if has_news || !console.is_quiet {
                console.print(&render(&report))?;
            }
        }
        if has_packed_data && !args.json {
            console.note("The data is compressed or in a tar. Unpack it before you give it to a server.");
        }
    }
    Ok(exit)
}

fn check_path(path: Option<&PathBuf>, options: &check::Options, console: &Console) -> Result<Vec<Report>> {
    let (engine, config) = (&console.engine, console.config.as_ref());
    match path {
        None => check::server(engine, config.ok_or_else(no_path)?, options),
        Some(path) if Input::is_data_folder(path) => check::folder(engine, path, config, options),
        Some(path) => {
            let inputs = Input::open_each(path, config)?;
            console.progress.start("checking", inputs.iter().map(Input::size).sum());
            inputs.iter().map(|input| check::run(engine, input, options)).collect()
        }
    }
}

/// The report on a data folder comes last, and repeats the advice of the files that its command repairs.
fn say_the_command_once(reports: &mut [Report]) {
    let Some((folder, files)) = reports.split_last_mut().filter(|(last, _)| last.kind == Kind::DataFolder) else {
        return;
    };
    let Some(command) = folder.advice.as_ref().and_then(|advice| advice.command.as_ref()) else { return };
    for file in files {
        file.advice.take_if(|advice| advice.command.as_ref() == Some(command));
    }
}

pub fn render(report: &Report) -> String {
    let mut text = headline(report);
    let width = report.files.iter().map(|file| findings::file_name(&file.path).chars().count()).max().unwrap_or(0);
    for file in &report.files {
        let is_ok =
            !report.findings.iter().any(|finding| finding.severity == Severity::Error && finding.file == file.path);
        let contents = contents(file, if is_ok { "" } else { " read" });
        if report.kind == Kind::MultiPartAof {
            let state = if is_ok { format!("{GOOD}ok{GOOD:#} ") } else { format!("{BAD}bad{BAD:#}") };
            text += &format!("  {:width$}   {state}  {contents}\n", findings::file_name(&file.path));
        } else if !contents.is_empty() {
            text += &format!("  {contents}\n");
        }
    }
    text += &findings::list(&report.findings, &report.path);
    if report.verdict == Verdict::Damaged && report.kind != Kind::DataFolder {
        let start = match report.server_starts {
            Start::Yes => "The server will start, but what is damaged is lost or wrong.",
            Start::No => "The server will not start.",
            _ => "Whether the server starts depends on its version and settings; if it does, it holds damaged data.",
        };
        let cause = report.findings.iter().find_map(|finding| finding.cause).unwrap_or_default();
        text += &format!("\n  {}\n", format!("{start} {cause}").trim_end());
    }
    if let Some(advice) = &report.advice {
        text += &findings::indented(&advice.summary);
        text.extend(advice.command.as_deref().map(|command| findings::suggestion("To fix it", command)));
    }
    text
}

fn headline(report: &Report) -> String {
    if report.kind == Kind::DataFolder {
        return format!("{}: data folder\n", text::path(&report.path));
    }
    let style = if report.verdict == Verdict::Sound { GOOD } else { BAD };
    let verdict = match (report.verdict, report.target) {
        (Verdict::Sound, Some(target)) => format!("sound, loads on {target}"),
        (Verdict::Incompatible, Some(target)) => format!("will not load on {target}"),
        (verdict, _) => findings::verdict_word(verdict).to_owned(),
    };
    let version = report.files.first().and_then(|file| file.rdb_version);
    let kind = match (report.kind, version) {
        (Kind::Rdb, Some(version)) => format!("RDB version {version}"),
        (Kind::Rdb, None) => "RDB".to_owned(),
        (Kind::Aof, Some(_)) => "AOF with an RDB preamble".to_owned(),
        (Kind::Aof, None) => "AOF".to_owned(),
        (Kind::MultiPartAof, _) => "multi-part AOF".to_owned(),
        _ => "unknown kind".to_owned(),
    };
    let writer = report.written_by.as_ref().map(|writer| format!(", written by {writer}")).unwrap_or_default();
    let depth = if report.quick { "; values not opened" } else { "" };
    format!("{}: {style}{verdict}{style:#} ({kind}{writer}{depth})\n", text::path(&report.path))
}

/// `qualifier` follows each count.
fn contents(file: &FileReport, qualifier: &str) -> String {
    let counted = |number, noun| text::count(number, noun) + qualifier;
    let parts = [
        file.keys.map(|keys| counted(keys, "key")),
        (file.checksum == Some(Checksum::Matches)).then(|| "checksum matches".to_owned()),
        file.commands
            .filter(|&commands| commands > 0 || file.keys.is_none())
            .map(|commands| counted(commands, "command")),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
