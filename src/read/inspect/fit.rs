//! Findings that depend on the server: whether an intact file will load there.

use std::path::Path;

use super::{FileSurvey, Finding, Inspection, Start, Verdict, damage};
use crate::format::aof::Verb;
use crate::format::aof::manifest::Role;
use crate::format::modules::catalog;
use crate::format::server::{Family, Feature, Provenance, RdbVersion, Server, Support, describe_servers};
use crate::read::input::MultiPart;
use crate::read::scan::forms::Use;
use crate::read::scan::{self, Place};
use crate::text::{self, count};
use crate::{Code, Config};

/// The server whose view counts.
#[derive(Clone, Copy, Default)]
pub(crate) struct Judge<'c> {
    /// Without one, a file is judged as its writer would judge it.
    pub target: Option<Server>,
    /// Without one, a target has default settings, and at most the modules that it comes with.
    pub config: Option<&'c Config>,
}

/// What an RDB says of the server that it is from.
#[derive(Clone, Copy)]
struct RdbOrigin {
    writer: Option<Server>,
    version: RdbVersion,
}

/// Where a file first selects a db.
struct DbUse {
    db: u64,
    /// An RDB may select a db and put nothing into it.
    has_keys: bool,
    offset: usize,
}

impl Judge<'_> {
    /// For something that a server loads only if it is set up for it, as the file's writer must have been.
    fn needs_setup(&self, code: Code, path: &Path, message: String) -> Finding {
        if self.target.is_some() || self.config.is_some() {
            Finding::new(Verdict::Incompatible, code, path, message)
        } else {
            Finding::new(Verdict::Sound, code, path, message).starts(Start::Maybe)
        }
    }

    /// `rdb` is the one that has the feature, if one does.
    fn feature(&self, feature: Feature, rdb: Option<RdbOrigin>, path: &Path) -> Option<Finding> {
        let writer = rdb.and_then(|rdb| rdb.writer);
        let stops_own_server = rdb.is_some_and(|rdb| feature.stops_own_server(rdb.writer, rdb.version));
        let sanitizes = self.config.is_some_and(|config| config.sanitizes);
        let is_overlooked_by =
            |server: Server| !sanitizes && !server.has(feature) && feature.unsanitized_support().includes(server);
        let oldest_reader = rdb.and_then(|rdb| Server::all().find(|server| server.reads(rdb.version)));
        let judged = self.target.or(writer).or(oldest_reader.filter(|_| stops_own_server));
        let (support, what) = (feature.support(), feature.description());
        let finding = |verdict, message: String| {
            Some(Finding::new(verdict, feature.code(), path, message).of_module(feature.module_type()))
        };
        let loaded_by = describe_servers(|server| support.includes(server));
        let refusal = |server: Server| match support {
            Support::NONE => format!("{} does not load {what}", server.title()),
            _ => format!("{} does not load {what} (loaded by {loaded_by})", server.title()),
        };
        match (self.target, writer, feature.provenance()) {
            _ if feature == Feature::SlotImport && self.config.is_some() => {
                let loads = self.config.is_some_and(|config| config.is_cluster)
                    && self.target.is_none_or(|target| target.family == Family::Valkey);
                finding(if loads { Verdict::Sound } else { Verdict::Incompatible }, what.to_owned())
            }
            _ if feature == Feature::VaddCas => {
                finding(Verdict::Incompatible, format!("a server crashes as it loads {what} into a set that exists"))
            }
            _ if judged.is_some_and(is_overlooked_by) => {
                finding(Verdict::Sound, format!("{what}, which this server refuses with `sanitize-dump-payload yes`"))
            }
            // Unless it sanitizes, a server may load the listpack unread, and misread it later.
            (Some(target), ..) if !support.includes(target) && feature.is_back_length() && !sanitizes => {
                finding(Verdict::Incompatible, refusal(target)).map(|finding| finding.starts(Start::Maybe))
            }
            (Some(target), _, origin) if !support.includes(target) => finding(
                if origin == Provenance::Damage { Verdict::Damaged } else { Verdict::Incompatible },
                refusal(target),
            ),
            (None, Some(writer), _) if stops_own_server => finding(Verdict::Damaged, refusal(writer)),
            (None, None, _) if stops_own_server => {
                finding(Verdict::Damaged, format!("no server that reads this version loads {what}"))
            }
            (_, _, Provenance::Format) => None,
            _ if support == Support::ALL || support == Support::NONE => finding(Verdict::Sound, what.to_owned()),
            _ => finding(Verdict::Sound, format!("{what}; refused by {}", describe_servers(|s| !support.includes(s)))),
        }
    }

    fn high_db(&self, DbUse { db, has_keys, offset }: DbUse, path: &Path) -> Option<Finding> {
        let mut config = self.config.cloned().unwrap_or_default();
        if !has_keys && self.target.is_some_and(Server::keeps_empty_dbs_in_cluster) {
            config.is_cluster = false;
        }
        let has_only_one = config.is_cluster && self.target.is_some_and(|target| !target.has_cluster_databases());
        let databases = if has_only_one { 1 } else { config.databases() };
        if db < databases {
            return None;
        }
        let message = if config.is_cluster {
            format!("db {db} is used, which this server does not have in cluster mode")
        } else {
            format!("db {db} is used, so a server needs `databases {}` or more", db + 1)
        };
        Some(self.needs_setup(Code::NeedsDatabases, path, message).at(&Place { offset, db: Some(db), key: None }))
    }

    fn form(&self, Use { form, first, times }: &Use, path: &Path) -> Option<Finding> {
        let is_relaxed = self.config.is_some_and(|config| config.is_version_relaxed);
        let takes_it = |server| form.support.includes(server) || is_relaxed && form.passes_if_relaxed(server);
        let target = self.target.filter(|&target| !takes_it(target))?;
        let (outcome, starts) =
            if form.is_fatal() { ("stops at", Start::No) } else { ("silently skips or misreads", Start::Yes) };
        let message = format!(
            "{} {outcome} {} with {}, which is used {} (taken by {})",
            target.title(),
            form.verb.spec().name,
            form.detail,
            count(*times, "time"),
            describe_servers(|server| form.support.includes(server))
        );
        Some(Finding::new(Verdict::Incompatible, Code::NewerCommand, path, message).at(first).starts(starts))
    }
}

pub(super) fn of_manifest(multi: &MultiPart, judge: &Judge) -> Option<Finding> {
    judge.feature(Feature::Manifest, None, &multi.manifest_path)
}

pub(super) fn of_file(file: &FileSurvey, judge: &Judge, findings: &mut Vec<Finding>) {
    if let Some(rdb) = &file.rdb {
        of_rdb(file, rdb, judge, findings);
    }
    if let Some(commands) = &file.commands {
        of_commands(file.source.path(), commands, judge, findings);
    }
}

fn of_rdb(file: &FileSurvey, rdb: &scan::rdb::RdbSurvey, judge: &Judge, findings: &mut Vec<Finding>) {
    let path = file.source.path();
    let is_relaxed = judge.config.is_some_and(|config| config.is_version_relaxed);
    let refused_version = judge
        .target
        .zip(rdb.version)
        .filter(|&(target, version)| !(target.reads(version) || is_relaxed && target.tries(version)));
    if let Some((target, version)) = refused_version.filter(|(_, version)| !version.is_too_new()) {
        let readers = describe_servers(|server| server.reads(version));
        let message = format!("{} does not read {version} files (read by {readers})", target.title());
        findings.push(Finding::new(Verdict::Incompatible, Code::RdbVersion, path, message).at_offset(0));
    }
    damage::of_faults(path, &rdb.bad_libraries, judge, findings);
    damage::of_faults(path, &rdb.bad_modules, judge, findings);
    let origin = rdb.version.map(|version| RdbOrigin { writer: file.writer(), version });
    for (&feature, place) in &rdb.features {
        // The version already says that the encodings are too new. What a conversion cannot keep is still listed.
        if refused_version.is_none() || feature.code() != Code::NewerEncoding {
            findings.extend(judge.feature(feature, origin, path).map(|finding| finding.at(place)));
        }
    }
    let (highest, highest_with_keys) = (rdb.dbs.last_key_value(), rdb.dbs.iter().rfind(|(_, db)| db.keys > 0));
    let mut dbs = highest.into_iter().chain(highest_with_keys);
    findings.extend(
        dbs.find_map(|(&db, count)| judge.high_db(DbUse { db, has_keys: count.keys > 0, offset: count.offset }, path)),
    );
}

fn of_commands(path: &Path, commands: &scan::aof::AofSurvey, judge: &Judge, findings: &mut Vec<Finding>) {
    // The server that wrote a base may have been upgraded since, so the base does not name the commands' writer.
    for (&feature, &offset) in &commands.features {
        findings.extend(judge.feature(feature, None, path).map(|finding| finding.at_offset(offset)));
    }
    for (verb, &offset) in &commands.verbs {
        if let Some(target) = judge.target.filter(|&target| !verb.spec().support.includes(target)) {
            let message = format!("{} does not know the command {}", target.title(), verb.spec().name);
            let finding = Finding::new(Verdict::Incompatible, Code::NewerCommand, path, message);
            findings.push(finding.of_module(catalog::name_for_command(verb.spec().name, None)).at_offset(offset));
        }
    }
    findings.extend(commands.forms.iter().filter_map(|each| judge.form(each, path)));
    let is_hidden = |verb: Verb| judge.config.is_some_and(|config| config.renames.hides(verb));
    for (verb, &offset) in commands.verbs_by_own_name.iter().filter(|(verb, _)| is_hidden(**verb)) {
        let message = format!("{} is used, but `rename-command` has taken that name from the server", verb.spec().name);
        findings.push(Finding::new(Verdict::Incompatible, Code::RenamedCommand, path, message).at_offset(offset));
    }
    // A SELECT that fails does not stop a server: it goes on writing to the wrong db.
    let high_db =
        judge.high_db(DbUse { db: commands.highest_db, has_keys: true, offset: commands.highest_db_offset }, path);
    findings.extend(high_db.map(|finding| finding.starts(Start::Yes)));
}

/// An AOF that its server should have rewritten by now.
pub(super) fn of_growth(inspection: &Inspection, judge: &Judge) -> Option<Finding> {
    let (config, first) = (judge.config?, inspection.files.first().filter(|first| first.is_aof)?);
    let has_base_file = inspection.input.multi_part().is_some_and(|multi| multi.parts[0].listing.role == Role::Base);
    let base = match first.rdb.as_ref().map(|rdb| &rdb.ending) {
        _ if has_base_file => first.source.bytes().len(),
        Some(&scan::rdb::Ending::Marked { end, .. }) => end,
        _ => 0,
    };
    let (size, base) = (inspection.input.size(), base as u64);
    let is_due = config.rewrite_percentage > 0
        && size > config.rewrite_min_size
        && u128::from(size - base) * 100 >= u128::from(base) * u128::from(config.rewrite_percentage);
    let message = format!(
        "the AOF has grown from {} to {}, past `auto-aof-rewrite-percentage` and `auto-aof-rewrite-min-size`; BGREWRITEAOF or `rdbtool rewrite` shrinks it",
        text::number(base),
        count(size, "byte")
    );
    is_due.then(|| Finding::new(Verdict::Sound, Code::RewriteDue, inspection.input.path(), message))
}
