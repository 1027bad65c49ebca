//! The user data that a server cannot hold.

use super::Demand;
use crate::convert::census::Trait;
use crate::convert::{Droppable, Format, Omission};
use crate::format::lua::{self, JudgedLibrary};
use crate::format::modules::{ModuleVerb, catalog};
use crate::format::rdb::module::ModuleId;
use crate::format::server::{Feature, describe_servers};
use crate::keys::Keys;
use crate::read::catalog::ModuleAux;
use crate::read::inspect::Judge;
use crate::{Code, DataType, Finding, Server, Verdict, text};

/// Something that a server cannot hold. [`Omission::that_clears`] knows what leaves it out.
struct Obstacle {
    code: Code,
    /// The number of the first input that has it.
    input: usize,
    what: String,
    /// The module without which it would be gone.
    module: Option<String>,
}

fn loads_library(server: Server, library: &JudgedLibrary) -> bool {
    // One that rdbtool cannot load at all came from a server that could, so it is passed on with a warning.
    let features = library.loaded.as_ref().map(lua::Library::features).unwrap_or_default();
    server.has(Feature::Functions) && server.has_all(features)
}

impl Demand<'_> {
    pub fn obstacles(&self, server: Server) -> Vec<Finding> {
        let finding = |Obstacle { code, input, what, module }| {
            let message = format!("{} cannot hold {what}", server.title());
            Finding::new(Verdict::Incompatible, code, self.inputs[input].input.path(), message).of_module(module)
        };
        let mut findings = Vec::from_iter(self.in_keys(server).chain(self.beside_keys(server)).map(finding));
        for finding in &mut findings {
            if let Some(remedy) = Omission::that_clears(finding) {
                finding.message += &format!("; --drop {remedy} leaves them out");
            }
        }
        findings.extend(self.in_tail(server).map(finding));
        findings.extend(self.census.traits.get(&Trait::WithoutNode).map(|seen| {
            let message = format!("no node has the slots of {} ({})", text::count(seen.count, "key"), seen.listed());
            Finding::new(Verdict::Incompatible, Code::UnassignedSlot, self.inputs[seen.input].input.path(), message)
                .because("Take the nodes.conf of a whole cluster, or choose the slots to write with --slots.")
        }));
        findings
    }

    fn in_keys(&self, server: Server) -> impl Iterator<Item = Obstacle> {
        let holds_field_ttls = server.has(Feature::RedisFieldTtls) || server.has(Feature::ValkeyFieldTtls);
        let mut lacked =
            Vec::from_iter((!holds_field_ttls).then_some((Trait::FieldTtls, Code::FieldTtls, "field TTLs", None)));
        let mut lacks = |what, feature: Feature, noun| {
            lacked.extend((!server.has(feature)).then_some((what, feature.code(), noun, feature.module_type())))
        };
        for data_type in DataType::ALL {
            if let Some(feature) = data_type.feature() {
                lacks(Trait::NewerType(data_type), feature, feature.description());
            }
        }
        lacks(Trait::Module(ModuleId::VECTOR_SET), Feature::VectorSets, "vector sets");
        lacks(Trait::KeyMeta, Feature::KeyMeta, "modules' key metadata");
        for &what in self.census.traits.keys() {
            if let Trait::InconvertibleEncoding(feature) = what {
                lacks(what, feature, feature.description());
            }
        }
        lacked.into_iter().filter_map(|(what, code, noun, module)| {
            let seen = self.census.traits.get(&what)?;
            let what = format!("{noun} ({}: {})", text::count(seen.count, "key"), seen.listed());
            Some(Obstacle { code, input: seen.input, what, module: module.map(str::to_owned) })
        })
    }

    fn beside_keys(&self, server: Server) -> Vec<Obstacle> {
        let mut obstacles = Vec::new();
        let mut add = |code, has_it: &dyn Fn(&Keys) -> bool, what: String| {
            obstacles.push(Obstacle {
                code,
                input: self.inputs.iter().position(has_it).unwrap_or(0),
                what,
                module: None,
            });
        };
        let unloadable = self.shared.functions.iter().filter(|library| !loads_library(server, library));
        let name = |library: &&JudgedLibrary| library.name().unwrap_or_else(|| "one without a name".into());
        let names: Vec<_> = unloadable.map(name).collect();
        if !names.is_empty() {
            let has_one = |keys: &Keys| keys.extras().functions.iter().any(|library| !loads_library(server, library));
            add(Code::Functions, &has_one, format!("function libraries ({})", names.join(", ")));
        }
        let has_commands =
            |aux: ModuleAux| aux.data().decode().is_ok_and(|value| value.emit_commands(&[], &mut |_| {}));
        if (self.is_as_commands || self.format == Format::Resp) && !self.shared.module_aux().all(has_commands) {
            let has_aux = |keys: &Keys| !keys.extras().module_aux.is_empty();
            add(Code::ModuleAux, &has_aux, "modules' aux data in the form of commands".into());
        }
        let has_member_ttls = |keys: &Keys| keys.extras().member_ttls > 0;
        if self.inputs.iter().any(has_member_ttls) && !self.options.drop.contains(&Droppable::FieldTtls) {
            add(Code::FieldTtls, &has_member_ttls, "KeyDB's member TTLs".into());
        }
        if self.format == Format::AofDir && !server.has(Feature::Manifest) {
            let readers = describe_servers(|server| server.has(Feature::Manifest));
            add(Code::MultiPartAof, &|_| true, format!("a multi-part AOF, which is for {readers}"));
        }
        obstacles
    }

    /// Only a lone input has one.
    fn in_tail(&self, server: Server) -> impl Iterator<Item = Obstacle> {
        let verbs = self.tail.verbs.iter().filter(move |verb| !verb.spec().support.includes(server));
        let verbs =
            verbs.map(|verb| format!("the command {}, which is among those kept as they are", verb.spec().name));
        let forms = self.tail.forms.iter().filter(move |form| !form.support.includes(server)).map(|form| {
            let (name, takers) = (form.verb.spec().name, describe_servers(|server| form.support.includes(server)));
            let what = format!("{name} with {}, which is among the commands kept as they are", form.detail);
            format!("{what}; choose a --target from {takers}")
        });
        let judge = Judge { target: Some(server), config: self.inputs[0].input.config() };
        let is_lacked =
            move |name: &&String| catalog::is_only_in_redis_json(name.as_bytes()) && judge.expects_valkey_json();
        let of_json = self
            .tail
            .unknown
            .iter()
            .filter(is_lacked)
            .map(|name| format!("the command {name} with valkey-json, and it is among those kept as they are"));
        // The module whose command begins the tail is not worth all that follows.
        let first = self.inputs[0].replay.tail.as_ref().map(|tail| tail.command.as_str());
        let of_first = first.filter(|name| ModuleVerb::named(name.as_bytes()).is_none());
        let module = of_first.and_then(|name| catalog::name_for_command(name, self.writer()));
        let obstacle = move |what| Obstacle { code: Code::NewerCommand, input: 0, what, module: module.clone() };
        verbs.chain(forms).chain(of_json).map(obstacle)
    }
}
