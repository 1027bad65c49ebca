//! Sets. Some keys mostly get integers, so that they stay intsets.

use super::template::{Template, command};

pub const TEMPLATES: &[Template] = &[
    command("SADD <set> !{<member>}").often(),
    command("SADD <intset> !{<integer>}").often(),
    command("SREM (<set> {<member>}|<intset> {<integer>})"),
    command("SPOP (<set>|<intset>) [<count>]"),
    command("SMOVE (<set> <set> <member>|<intset> <intset> <integer>)"),
    command("SDIFFSTORE (<set>|<intset>) {<sibling>}").seldom(),
    command("SINTERSTORE (<set>|<intset>) {<sibling>}").seldom(),
    command("SUNIONSTORE <set> {<set>|<intset>}"),
];
