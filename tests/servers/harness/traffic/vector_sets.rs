//! Vector sets, the one module type that is built into a server.

use super::template::{Template, command};

pub const TEMPLATES: &[Template] = &[
    command("VADD <vectors> VALUES 2 <float> <float> <member> [EF 50] [SETATTR <json>] [M 16]"),
    command("VADD <vectors> [REDUCE 2] FP32 abcdefghijkl <member> [NOQUANT|BIN|Q8]").seldom(),
    command("VSETATTR <vectors> <member> <json>"),
    command("VREM <vectors> <member>"),
];
