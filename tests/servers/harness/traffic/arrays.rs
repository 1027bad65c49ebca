//! Arrays.

use super::template::{Template, command};

pub const TEMPLATES: &[Template] = &[
    command("ARSET <array> <array-index> !{<value>}").often(),
    command("ARMSET <array> {<array-index> (<value>|<score>)}"),
    command("ARINSERT <array> {<value>}"),
    command("ARRING <array> <size> {<value>}").seldom(),
    command("ARSEEK <array> <array-index>"),
    command("ARDEL <array> {<array-index>}"),
    command("ARDELRANGE <array> {<array-index> <array-index>}").seldom(),
];
