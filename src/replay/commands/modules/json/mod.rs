//! JSON documents, as RedisJSON changes them.
//!
//! valkey-json has the same commands, with other results for some. If it may have written the log, only what the two are
//! known to agree on is folded.

mod edit;
mod path;
mod put;
mod select;

use self::edit::Edit;
use self::path::Path;
use self::put::{Condition, Manner};
use super::{Args, existing, find, integer};
use crate::format::modules::JsonVerb;
use crate::format::modules::json::{self, DEEPEST_IN_COMMAND, Node};
use crate::replay::commands::args::is;
use crate::replay::context::{Context, NotRun, Outcome};
use crate::replay::memory::Account;

/// Releases of RedisJSON differ in what they make of that.
const OVERLAPS: NotRun = NotRun::Unevaluable("has a path whose matches get in each other's way");

/// What a command needs to know besides its document.
#[derive(Clone, Copy)]
struct Editor<'e> {
    is_redis_json: bool,
    account: &'e Account<'e>,
}

/// A value that a command brings.
struct Value {
    node: Node,
    depth: usize,
}

impl Editor<'_> {
    /// For a step on which the modules differ if `they_differ`.
    fn require_redis_json(self, they_differ: bool) -> Outcome {
        let unknown = NotRun::Unevaluable("depends on whether RedisJSON or valkey-json runs it");
        if they_differ && !self.is_redis_json { Err(unknown) } else { Ok(()) }
    }

    fn path(self, text: &[u8]) -> Outcome<Path<'_>> {
        let path = Path::parse(text).ok_or(NotRun::Unevaluable("has a path that rdbtool does not follow"))?;
        self.require_redis_json(!path.is_plain()).map(|()| path)
    }

    /// Unless the module is known, a number stays as it was typed, which either of them reads as it read the command.
    fn value(self, text: &[u8]) -> Outcome<Value> {
        let parsed = str::from_utf8(text).ok().and_then(|text| json::parse(text).ok()).ok_or(NotRun::UNKNOWN_FORM)?;
        self.require_redis_json(parsed.has_repeats)?;
        let mut value = Value { node: parsed.node, depth: parsed.outline.depth };
        if self.is_redis_json {
            respell(&mut value.node);
        }
        value.fits_at(0).map(|()| value)
    }

    /// A copy to put `depth` levels below the root.
    fn copy(self, value: &Value, depth: usize) -> Outcome<Node> {
        value.fits_at(depth)?;
        self.account.claim(size_of::<Node>() + value.node.footprint()).map(|()| value.node.clone())
    }
}

impl Value {
    fn fits_at(&self, depth: usize) -> Outcome {
        let too_deep = NotRun::Unevaluable("makes a document that is too deep for its module to load");
        if depth + self.depth <= DEEPEST_IN_COMMAND { Ok(()) } else { Err(too_deep) }
    }
}

fn respell(node: &mut Node) {
    match node {
        Node::Number(number) => number.respell(),
        Node::Array(items) => items.iter_mut().for_each(respell),
        Node::Object(members) => members.values_mut().for_each(respell),
        Node::Null | Node::Boolean(_) | Node::String(_) => {}
    }
}

pub(super) fn apply(verb: JsonVerb, context: &mut Context, args: Args) -> Outcome {
    use JsonVerb::*;
    const ROOT: &[u8] = b"$";
    let editor = Editor { is_redis_json: context.writer.rules.modules.is_redis_json, account: context.account };
    let values = |texts: Args| texts.iter().map(|text| editor.value(text)).collect::<Outcome<Vec<_>>>();
    let key = args[1];
    let (path, edit) = match (verb, &args[2..]) {
        (Set, &[path, value]) => return editor.put(context, [key, path, value], Manner::Set(Condition::Always)),
        (Set, &[path, value, word]) if is(word, "NX") || is(word, "XX") => {
            let condition = if is(word, "NX") { Condition::Absent } else { Condition::Present };
            return editor.put(context, [key, path, value], Manner::Set(condition));
        }
        (Merge, &[path, value]) => return editor.put(context, [key, path, value], Manner::Merge),
        (Mset, _) if args.len() % 3 == 1 => return editor.put_all(context, args[1..].as_chunks().0),
        (Del | Forget, []) => (ROOT, Edit::Delete),
        (Del | Forget, &[path]) => (path, Edit::Delete),
        (Numincrby | Nummultby | Numpowby, &[path, operand]) => match editor.value(operand)?.node {
            Node::Number(operand) => (path, Edit::Calculate(verb, operand)),
            _ => return Err(NotRun::UNKNOWN_FORM),
        },
        (Toggle, &[path]) => (path, Edit::Toggle),
        (Strappend, [path @ .., text]) if path.len() <= 1 => match editor.value(text)?.node {
            Node::String(text) => (path.first().copied().unwrap_or(ROOT), Edit::AppendText(text)),
            _ => return Err(NotRun::UNKNOWN_FORM),
        },
        (Arrappend, [path, texts @ ..]) if !texts.is_empty() => (*path, Edit::Insert(None, values(texts)?)),
        (Arrinsert, [path, index, texts @ ..]) if !texts.is_empty() => {
            (*path, Edit::Insert(Some(integer(index)?), values(texts)?))
        }
        (Arrpop, []) => (ROOT, Edit::Pop(-1)),
        (Arrpop, &[path]) => (path, Edit::Pop(-1)),
        (Arrpop, &[path, index]) => (path, Edit::Pop(integer(index)?)),
        (Arrtrim, &[path, start, stop]) => (path, Edit::Trim(integer(start)?, integer(stop)?)),
        (Clear, []) => (ROOT, Edit::Clear),
        (Clear, &[path]) => (path, Edit::Clear),
        _ => return Err(NotRun::UNKNOWN_FORM),
    };
    let path = editor.path(path)?;
    if path.0.is_empty() && matches!(edit, Edit::Delete) {
        find::<Node>(context, key)?;
        context.remove(key);
        return Ok(());
    }
    editor.edit(existing(context, key)?, &path, &edit)
}
