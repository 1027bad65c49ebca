//! `rdbtool restore`

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use rdbtool::restore::{self, Endpoint, Monitor, OnExisting, Outcome, Report};
use rdbtool::{Code, Error, Finding, Input, Result, Server, rewrite, text};

use super::args::{DROP, DROP_VALUES, Filters, UntilArgs, memory_limit};
use super::changes::ChangeArgs;
use super::console::{BAD, Console, GOOD};
use super::exit::Exit;
use super::findings;
use super::retry::{self, Retry};
use super::sys::signals;

const EXAMPLES: &str = "\
The password comes from the first of these that is given: --password-file, the URL, the variable
RDBTOOL_PASSWORD, and the variable REDISCLI_AUTH.

Examples:
  # Would it go into this server?
  rdbtool restore dump.rdb --to redis://localhost:6379 --dry-run
  # Get one key back from a backup.
  rdbtool restore backup.rdb --to redis://localhost:6379 --key user:7:profile --replace
  # Put a backup's keys beside the live ones.
  rdbtool restore backup.rdb --to redis://localhost:6379 --rename-prefix '' old: --expiry strip";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What to restore: RDBs, AOFs or the JSON that dump prints. Several are merged
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The server, or any node of a cluster: redis://HOST:PORT, rediss://HOST:PORT or unix:///PATH
    #[arg(long, value_name = "URL")]
    to: String,
    /// Overwrite the keys that the server already has
    #[arg(long, conflicts_with = "skip_existing")]
    replace: bool,
    /// Leave the keys that the server already has as they are, and write the others
    #[arg(long)]
    skip_existing: bool,
    /// Look at the server and report, but write nothing
    #[arg(long)]
    dry_run: bool,
    /// Read each key back, and compare it by value
    #[arg(long)]
    verify: bool,
    /// Write at most N keys a second. A large key counts once more for each 64 KB
    #[arg(long, value_name = "N")]
    rate: Option<NonZeroU64>,
    #[arg(long, value_name = "WHAT", value_delimiter = ',', help = DROP, long_help = format!("{DROP}\n\n{DROP_VALUES}"))]
    drop: Vec<rewrite::Omission>,
    /// Write for this release, such as redis-6.2 [default: what the server says that it is]
    #[arg(long, value_name = "SERVER")]
    target: Option<Server>,
    #[command(flatten)]
    until: UntilArgs,
    /// Replay an AOF within this much memory, such as 512mb [default: what is free]
    #[arg(long, value_name = "SIZE", value_parser = memory_limit)]
    max_memory: Option<u64>,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: ConnectionArgs,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    changes: ChangeArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Connection")]
struct ConnectionArgs {
    /// Log in as this user
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// Take the password from the first line of this file
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Trust the certificates in this PEM file [default: those of the system]
    #[arg(long, value_name = "FILE")]
    cacert: Option<PathBuf>,
    /// Show the server this client certificate
    #[arg(long, value_name = "FILE", requires = "cert_key")]
    cert: Option<PathBuf>,
    /// The private key of --cert
    #[arg(long, value_name = "FILE", requires = "cert")]
    cert_key: Option<PathBuf>,
    /// Keep trying for this long if the connection is lost, or the server is still loading
    #[arg(long, value_name = "SECONDS", default_value = "30")]
    retry_for: u32,
}

impl ConnectionArgs {
    fn add_to(&self, mut endpoint: Endpoint) -> Result<Endpoint> {
        if let Some(password) = self.password(endpoint.has_password())? {
            endpoint = endpoint.with_password(&password);
        }
        if let Some(user) = &self.user {
            endpoint = endpoint.with_user(user);
        }
        if let Some(path) = &self.cacert {
            endpoint = endpoint.with_ca_certificates(path)?;
        }
        match self.cert.as_ref().zip(self.cert_key.as_ref()) {
            Some((certificate, key)) => endpoint.with_client_certificate(certificate, key),
            None => Ok(endpoint),
        }
    }

    fn password(&self, url_has_one: bool) -> Result<Option<String>> {
        let Some(path) = &self.password_file else {
            let mut set = ["RDBTOOL_PASSWORD", "REDISCLI_AUTH"].into_iter().filter_map(|name| std::env::var(name).ok());
            return Ok(set.find(|password| !password.is_empty() && !url_has_one));
        };
        let unreadable =
            |cause: String| Error::Usage(format!("cannot read a password from {}: {cause}", text::path(path)));
        let content = std::fs::read_to_string(path).map_err(|error| unreadable(error.to_string()))?;
        let line = content.trim_start_matches('\u{feff}').lines().next().filter(|line| !line.is_empty());
        line.map(|line| Some(line.to_owned())).ok_or_else(|| unreadable("its first line is empty".into()))
    }
}

impl Args {
    fn options(&self) -> Result<restore::Options> {
        let mut options = restore::Options::default();
        (options.filter, options.until) = (self.filters.to_filter(), self.until.to_until());
        (options.changes, options.on_conflict) = (self.changes.to_changes()?, self.changes.on_conflict());
        options.on_existing = match (self.replace, self.skip_existing) {
            (true, _) => OnExisting::Replace,
            (_, true) => OnExisting::Skip,
            _ => OnExisting::Refuse,
        };
        self.drop.iter().for_each(|what| what.clone().add_to(&mut options.drop, &mut options.drop_modules));
        (options.target, options.max_memory, options.rate) = (self.target, self.max_memory, self.rate);
        (options.dry_run, options.verify) = (self.dry_run, self.verify);
        options.retry_for = Duration::from_secs(self.connection.retry_for.into());
        Ok(options)
    }
}

/// The command line of this run without the password, which is never printed.
fn this_run(url: &Endpoint) -> Retry {
    Retry::of_this_run().without(&["--to"]).with("--to", url.to_string())
}

fn retry_for(findings: &[Finding], url: &Endpoint) -> Option<Retry> {
    let has = |code| findings.iter().any(|finding| finding.kind() == code);
    let mut retry = this_run(url);
    if has(Code::Conflict) {
        retry = retry.without(&["--on-conflict"]).with("--on-conflict", "last");
    }
    if has(Code::KeyExists) {
        retry = retry.with_switch("--skip-existing");
    }
    let others = findings.iter().filter(|finding| !matches!(finding.kind(), Code::Conflict | Code::KeyExists));
    retry.dropping(&Vec::from_iter(others.cloned()))
}

pub fn run(args: &Args, console: &Console) -> Result<Exit> {
    if args.paths.iter().any(|path| path.to_string_lossy().contains("://") && !path.exists()) {
        return Err(Error::Usage("a PATH is a URL; the server goes after --to".into()));
    }
    let (url, options): (Endpoint, _) = (args.to.parse()?, args.options()?);
    let (endpoint, inputs) = (args.connection.add_to(url.clone())?, console.open_all(&args.paths)?);
    console.progress.start("reading", inputs.iter().map(Input::size).sum());
    let mut report =
        watched(&options.monitor, console, || restore::run(&console.engine, &inputs, &endpoint, &options))?;

    if report.outcome == Outcome::Refused {
        retry::offer(report.verdict(), &mut report.findings, |findings| Some(retry_for(findings, &url)?.command()));
    }
    let next = report.failure.as_ref().map(|_| match options.on_existing {
        OnExisting::Refuse => this_run(&url).with_switch("--skip-existing").command(),
        _ => this_run(&url).command(),
    });
    console.caution(&report.warnings);
    let exit = match report.outcome {
        Outcome::Restored | Outcome::WouldRestore => Exit::Success,
        Outcome::Refused | Outcome::Differs | Outcome::OutOfMemory => Exit::BadData,
        _ => Exit::CouldNotRun,
    };
    if args.json {
        console.print_json(&JsonReport { report: &report, next })?;
    } else if exit != Exit::Success {
        let mut text = render_failure(&report, &inputs, next.as_deref());
        if url.has_password() && text.contains("To go on") {
            text += "  That command lacks the URL's password. Put it back, or set RDBTOOL_PASSWORD.\n";
        }
        console.warn(&text);
    } else if !console.is_quiet {
        console.print(&render(&report))?;
    }
    signals::end_if_interrupted();
    Ok(exit)
}

#[derive(serde::Serialize)]
struct JsonReport<'r> {
    #[serde(flatten)]
    report: &'r Report,
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<String>,
}

/// Shows the progress of `work`, and has an interrupt stop it rather than end the program once it writes.
fn watched<T>(monitor: &Monitor, console: &Console, work: impl FnOnce() -> T) -> T {
    let shared = monitor.clone();
    signals::on_first_interrupt(move || {
        shared.stop();
        shared.progress().is_some()
    });
    let (done, is_done) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            while is_done.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout) {
                if let Some((done, total)) = monitor.progress() {
                    console.progress.show_keys("restoring", done, total);
                }
            }
        });
        let result = work();
        drop(done);
        result
    })
}

fn headline(report: &Report, word: &str) -> String {
    let cluster = report.cluster_primaries.map(|count| format!(", a cluster of {count}")).unwrap_or_default();
    let method = if report.uses_restore { "" } else { ", by plain commands" };
    format!("{}: {word} ({}{cluster}{method})\n", report.server, report.target)
}

fn counts(report: &Report) -> String {
    let replaced = report.existing_keys.saturating_sub(report.skipped_keys);
    let is_whole = matches!(report.outcome, Outcome::Restored | Outcome::WouldRestore);
    let mut text = String::new();
    for (count, what) in [
        (if is_whole { replaced } else { 0 }, "keys replaced"),
        (report.skipped_keys, "keys skipped, since the server has them"),
        (report.expired_keys, "keys skipped, since they have expired"),
        (report.verified_keys, "keys read back and equal"),
        (report.libraries, "function libraries"),
    ] {
        text.extend((count > 0).then(|| format!("  {what}: {}\n", text::number(count))));
    }
    text + &String::from_iter(report.dropped.iter().map(|dropped| format!("  dropped: {dropped}\n")))
}

fn render(report: &Report) -> String {
    let (word, verb) = match report.outcome {
        Outcome::WouldRestore => ("would be restored", "to write; nothing was written"),
        _ => ("restored", "written"),
    };
    let keys = text::count(report.keys, "key");
    format!("{}  {keys} {verb}\n{}", headline(report, &format!("{GOOD}{word}{GOOD:#}")), counts(report))
}

fn render_failure(report: &Report, inputs: &[Input], next: Option<&str>) -> String {
    let culprit = findings::culprit(&Vec::from_iter(inputs), &report.findings);
    if report.outcome == Outcome::Refused {
        let mut consequence = "nothing was written".to_owned();
        if report.existing_keys > 0 {
            let (existing, selected) = (text::number(report.existing_keys), text::count(report.selected_keys, "key"));
            consequence += &format!(", and the server has {existing} of the {selected}");
        }
        return findings::obstacle(culprit, report.verdict(), &report.findings, &consequence);
    }
    let word = if report.outcome == Outcome::Differs { "differs" } else { "stopped" };
    let mut text = headline(report, &format!("{BAD}{word}{BAD:#}"));
    text.extend(report.failure.iter().map(|failure| format!("  {BAD}error{BAD:#}: {failure}\n")));
    text += &findings::list(&report.findings, culprit);
    let (written, selected) = (text::number(report.keys), text::count(report.selected_keys, "key"));
    text += &format!("  {written} of {selected} written, each of them whole\n{}", counts(report));
    text + &next.map(|next| findings::suggestion("To go on", next)).unwrap_or_default()
}
