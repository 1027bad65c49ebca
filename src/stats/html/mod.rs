//! The report as one page that needs nothing else. Its script only ever sets text, so a key cannot become markup.

use super::Report;

pub(super) fn page(report: &Report) -> String {
    let mut data = serde_json::json!(report);
    data["prefixes"].take();
    // Without a `<`, nothing in the data can end the element that holds it.
    let data = data.to_string().replace('<', "\\u003c");
    let page = include_str!("page.html").replacen("/* STYLE */", include_str!("page.css"), 1);
    page.replacen("/* SCRIPT */", include_str!("page.js"), 1).replacen("\"REPORT\"", &data, 1)
}
