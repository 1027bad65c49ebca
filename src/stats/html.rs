//! The report as one page that needs nothing else. Its script only ever sets text, so a key cannot become markup.

use super::Report;
use crate::{Input, text};

const PAGE: &str = include_str!("page.html");

pub(super) fn page(report: &Report, inputs: &[Input]) -> String {
    let names: Vec<_> = inputs.iter().map(|input| text::path(input.path())).collect();
    let data = serde_json::json!({ "title": names.join(", "), "report": report });
    // Without a `<`, nothing in the data can end the element that holds it.
    PAGE.replacen("\"REPORT\"", &data.to_string().replace('<', "\\u003c"), 1)
}
