//! Function libraries, and scripts, whose effects a server logs in their place.

use fastrand::Rng;

use super::template::{Template, command};
use super::values::pick;

pub const TEMPLATES: &[Template] = &[
    command("FUNCTION LOAD [REPLACE] <library-code>"),
    command("FUNCTION DELETE (one|two)").seldom(),
    command("FUNCTION RESTORE <function-payload> [FLUSH|APPEND|REPLACE]").seldom(),
    command("FUNCTION FLUSH [ASYNC|SYNC]").rarely(),
    command("FCALL (one|two) 1 <list> <value>"),
    command("EVAL <script> 2 <counter> <list> <value>"),
    // Redis 6.2 logs this one itself.
    command("SCRIPT LOAD <script>").rarely(),
];

pub const SCRIPT: &str = "redis.pcall('INCR', KEYS[1]) return redis.pcall('RPUSH', KEYS[2], ARGV[1])";

/// The code of one of two libraries, each with a function of its own name.
pub fn library(rng: &mut Rng) -> String {
    let (name, push) = (pick(rng, &["one", "two"]), pick(rng, &["LPUSH", "RPUSH"]));
    let body = format!("return redis.call('{push}', keys[1], args[1])");
    format!("#!lua name={name}\nredis.register_function('{name}', function(keys, args) {body} end)")
}
