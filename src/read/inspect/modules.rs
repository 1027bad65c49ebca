//! Findings on the modules that a file needs, and on whether the server has them.

use std::path::Path;

use super::{FileSurvey, Finding, Judge, Start, Verdict};
use crate::format::aof::Verb;
use crate::format::modules::catalog::{self, Module};
use crate::format::server::Family;
use crate::read::scan::rdb::Holding;
use crate::text::count;
use crate::{Code, Server};

#[derive(Clone, Copy, Debug)]
pub(crate) struct ModuleNeed {
    pub holding: Holding,
    pub provision: Provision,
}

/// What is known of whether the server has a module.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Provision {
    /// Its configuration loads it.
    Loaded,
    /// No server is named, or its configuration loads a file that may be this module.
    Unknown,
    /// The target comes with it, and there is no configuration to say whether it is loaded.
    Shipped,
    /// The target does not come with it, but can be given it.
    Offered,
    Lacking,
}

impl Judge<'_> {
    /// Any of `modules` would do. There are none if rdbtool does not know the name.
    fn provision(&self, modules: &[&Module]) -> Provision {
        let any = |has: &dyn Fn(&Module) -> bool| modules.iter().any(|module| has(module));
        match (self.config.map(|config| &config.modules), self.target) {
            (Some(loaded), _) if any(&|module| loaded.has(module)) => Provision::Loaded,
            (Some(loaded), _) if loaded.has_unknown || modules.is_empty() && !loaded.is_empty() => Provision::Unknown,
            (None, None) => Provision::Unknown,
            (None, Some(target)) if any(&|module| module.shipped.includes(target)) => Provision::Shipped,
            (None, Some(target)) if any(&|module| module.offered.includes(target)) => Provision::Offered,
            _ => Provision::Lacking,
        }
    }

    /// `message` names the modules, and what is known of them is added to it.
    fn need(&self, code: Code, path: &Path, mut message: String, holding: Holding, modules: &[&Module]) -> Finding {
        let (provision, server) = (self.provision(modules), self.target.map(Server::title).unwrap_or_default());
        let offered =
            modules.iter().copied().filter(|module| self.target.is_some_and(|to| module.offered.includes(to)));
        message += &match provision {
            _ if modules.is_empty() => String::new(),
            Provision::Loaded => "; the configuration loads it".to_owned(),
            Provision::Unknown => String::new(),
            Provision::Shipped => format!("; {server} comes with it, and must be started with it"),
            Provision::Offered => {
                format!(
                    "; {server} does not come with it, but can load {}",
                    catalog::titles(offered).unwrap_or_default()
                )
            }
            Provision::Lacking if self.config.is_some() => "; the configuration has no `loadmodule` for it".to_owned(),
            Provision::Lacking => format!("; {server} does not have it"),
        };
        let finding = match provision {
            Provision::Loaded => Finding::new(Verdict::Sound, code, path, message),
            Provision::Unknown | Provision::Shipped => {
                Finding::new(Verdict::Sound, code, path, message).starts(Start::Maybe)
            }
            Provision::Offered | Provision::Lacking => Finding::new(Verdict::Incompatible, code, path, message),
        };
        Finding { need: Some(ModuleNeed { holding, provision }), ..finding }
    }

    fn module_data(&self, name: &str, holding: Holding, path: &Path) -> Finding {
        let modules = Vec::from_iter(catalog::defining(name));
        let module = catalog::titles(modules.iter().copied()).unwrap_or_else(|| "the module".to_owned());
        let message = match holding {
            Holding::EmptyAux => {
                format!("a server needs {module} for an empty record of `{name}`, which a rewrite leaves out")
            }
            Holding::Aux => format!("a server needs {module} for the aux data of `{name}`"),
            Holding::Indexes => format!("a server needs {module} for the search indexes on `{name}`"),
            Holding::Keys => format!("a server needs {module} for the keys of type `{name}`"),
            Holding::KeyMeta => format!("a server needs {module} for the key metadata of class `{name}`"),
        };
        let finding = self.need(Code::NeedsModule, path, message, holding, &modules);
        finding.of_module((holding != Holding::KeyMeta).then_some(name))
    }

    fn unknown_command(&self, name: &str, uses: u64, writer: Option<Server>, path: &Path) -> Finding {
        let (uses, type_name) = (count(uses, "time"), catalog::name_for_command(name, writer.or(self.target)));
        // Another module of the same commands would do, but it is not taken to be there unless it is loaded.
        let is_loaded = |module: &Module| self.config.is_some_and(|config| config.modules.has(module));
        let fits = |module: &&Module| is_loaded(module) || type_name.as_ref().is_some_and(|name| module.has_type(name));
        let modules = Vec::from_iter(catalog::with_command(name.as_bytes()).filter(fits));
        let message = match catalog::titles(modules.iter().copied()) {
            Some(module) => format!("{name} is used {uses}, for which a server needs {module}"),
            None => format!(
                "the unknown command {name} is used {uses}; a server needs the module or the `rename-command` that defines it{}",
                Verb::one_letter_from(name.as_bytes())
                    .map_or_else(String::new, |verb| format!(", unless it is a garbled {}", verb.spec().name))
            ),
        };
        let holding = if catalog::changes_only_aux(name.as_bytes()) { Holding::Aux } else { Holding::Keys };
        self.need(Code::UnknownCommand, path, message, holding, &modules).of_module(type_name)
    }

    /// Whether the server's JSON module, if it has one, is to be taken for valkey-json.
    pub fn expects_valkey_json(&self) -> bool {
        let loads = |module| self.config.is_some_and(|config| config.modules.has(module));
        let is_valkey = self.target.is_some_and(|target| target.family == Family::Valkey);
        !loads(catalog::REDIS_JSON) && (loads(catalog::VALKEY_JSON) || is_valkey)
    }
}

/// `writer` is the server that the input's base names.
pub(super) fn of_file(file: &FileSurvey, writer: Option<Server>, judge: &Judge, findings: &mut Vec<Finding>) {
    let path = file.source.path();
    for (name, each) in file.rdb.iter().flat_map(|rdb| &rdb.modules) {
        findings.push(judge.module_data(name, each.holding, path).at(&each.first));
    }
    for (name, &(offset, uses)) in file.commands.iter().flat_map(|commands| &commands.unknown) {
        findings.push(judge.unknown_command(name, uses, writer, path).at_offset(offset));
        if catalog::is_only_in_redis_json(name.as_bytes()) && judge.expects_valkey_json() {
            let message = format!("valkey-json does not know the command {name}");
            findings.push(Finding::new(Verdict::Incompatible, Code::NewerCommand, path, message).at_offset(offset));
        }
    }
}
