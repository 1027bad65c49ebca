//! A choice of modules, as `--drop` makes it.

use super::catalog::{self, Module, ModuleType};

/// Some modules' data and commands.
#[derive(Clone, Debug, Default)]
pub(crate) struct ModuleSet {
    /// All modules, and with them every command that is not known.
    pub has_all: bool,
    /// What any module keeps beside its keys, and the commands that change only that.
    pub has_aux: bool,
    /// Each is the name of a type or of a module, or what stands before the dot in some commands.
    pub names: Vec<String>,
}

fn means(name: &str, module: &Module, module_type: &ModuleType) -> bool {
    let is_name = |own: &str| own.eq_ignore_ascii_case(name);
    is_name(module_type.name)
        || module.names.iter().any(|own| is_name(own))
        || module_type.commands.iter().any(|prefix| prefix.strip_suffix('.').is_some_and(is_name))
}

/// Whether `name` stands for this type, or for this class of key metadata.
fn means_type(name: &str, type_name: &str) -> bool {
    let is_meant = |module: &Module| module.types.iter().any(|own| own.name == type_name && means(name, module, own));
    name.eq_ignore_ascii_case(type_name) || catalog::all().any(is_meant)
}

fn means_command(name: &str, command: &[u8]) -> bool {
    let prefix = command.split(|&byte| byte == b'.').next().unwrap_or_default();
    prefix.eq_ignore_ascii_case(name.as_bytes())
        || catalog::all().any(|module| module.type_of_command(command).is_some_and(|own| means(name, module, own)))
}

impl ModuleSet {
    pub fn named(name: &str) -> Self {
        Self { names: vec![name.to_owned()], ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        !self.has_aux && !self.has_keys()
    }

    /// Whether it can cover any key.
    pub fn has_keys(&self) -> bool {
        self.has_all || !self.names.is_empty()
    }

    pub fn names_type(&self, type_name: &str) -> bool {
        self.names.iter().any(|name| means_type(name, type_name))
    }

    pub fn has_type(&self, type_name: &str) -> bool {
        self.has_all || self.names_type(type_name)
    }

    pub fn has_aux_of(&self, type_name: &str) -> bool {
        self.has_aux || self.has_type(type_name)
    }

    /// For a command that is not a server's own.
    pub fn has_command(&self, command: &[u8]) -> bool {
        self.has_all
            || self.has_aux && catalog::changes_only_aux(command)
            || self.names.iter().any(|name| means_command(name, command))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stands_for_a_type_or_a_whole_module() {
        let covered = |name| {
            let set = ModuleSet::named(name);
            let types = ["MBbloom--", "MBbloomCF", "ReJSON-RL", "hellotype"].into_iter().filter(|t| set.has_type(t));
            let commands = ["BF.ADD", "cf.add", "JSON.SET", "hellotype.insert"].into_iter();
            types.chain(commands.filter(|c| set.has_command(c.as_bytes()))).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(covered("mbbloom--"), "MBbloom-- BF.ADD");
        assert_eq!(covered("CF"), "MBbloomCF cf.add");
        assert_eq!(covered("bloom"), "MBbloom-- MBbloomCF BF.ADD cf.add");
        assert_eq!(covered("ReJSON"), "ReJSON-RL JSON.SET");
        assert_eq!(covered("hellotype"), "hellotype hellotype.insert");
        assert_eq!(covered("search"), "");
    }
}
