//! The HTML report, in a real browser.

use serde_json::{Value, json};

use crate::keyspace::snapshot_of;
use crate::support::*;

const HOSTILE_KEY: &str = "</script><img src=x onerror=\"document.title='broken'\">:k";
const LONG_TEMPLATE: &str =
    "org.springframework.session.FindByIndexNameSessionRepository.PRINCIPAL_NAME_INDEX_NAME:<hex64>";

/// Searches and sorts, and reports to the page that frames it.
const PROBE: &str = r##"<script>
    const patterns = () => [...document.querySelectorAll("#patterns tbody td:first-child > code")].map(code => code.textContent);
    const all = [...document.querySelectorAll("body *")], { clientWidth, scrollWidth } = document.documentElement;
    const seen = {
        title: document.title, images: document.images.length, text: document.body.innerText, largestFirst: patterns(),
        fits: scrollWidth <= clientWidth && all.every(each => each.getBoundingClientRect().right <= clientWidth),
        clipped: all.filter(each => each.matches("td, th, dd") && each.scrollWidth > each.clientWidth + 1).length,
    };
    [...document.querySelectorAll("#patterns th button")].find(button => button.textContent === "Keys").click();
    seen.mostKeysFirst = patterns();
    document.getElementById("search").value = "CART";
    document.getElementById("search").dispatchEvent(new Event("input"));
    seen.found = patterns();
    parent.postMessage(JSON.stringify(seen), "*");
</script>"##;

/// A frame gives the page its width, since a window cannot be as narrow as a phone.
fn seen_at(folder: &Folder, width: u32) -> Value {
    let frame = r#"<script>onmessage = event => document.body.textContent = "SEEN" + encodeURIComponent(event.data) + "SEEN"</script>"#;
    folder
        .write("frame.html", format!("{frame}<iframe src=probed.html width={width} height=9000></iframe>").as_bytes());
    let mut browser = assert_cmd::Command::new("chromium");
    browser.args("--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking".split(' '));
    browser.args(["--disable-component-update", "--disable-sync", "--user-data-dir=profile"]);
    browser.args(["--virtual-time-budget=5000", "--dump-dom"]);
    // It does not start as root with its sandbox.
    browser.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
    let dom =
        folder.run_program(browser.arg(format!("file://{}", folder.path("frame.html").display()))).exits(0).text();
    let encoded = dom.rsplit("SEEN").nth(1).expect("the probe ran");
    let mut pieces = encoded.split('%');
    let mut bytes = pieces.next().unwrap().as_bytes().to_vec();
    pieces.for_each(|piece| {
        bytes.extend([&[u8::from_str_radix(&piece[..2], 16).unwrap()], &piece.as_bytes()[2..]].concat())
    });
    serde_json::from_slice(&bytes).unwrap()
}

#[test]
#[ignore = "needs chromium: see docs/testing.md"]
fn the_page_searches_and_sorts_fits_both_widths_and_keeps_keys_as_text() {
    let groups = [("cart:<uuid>", 50, 3000), ("user:<id>", 300, 10), (LONG_TEMPLATE, 20, 10)];
    let folder = Folder::with("a.rdb", &snapshot_of(&groups));
    folder.write("b.rdb", &rdb("REDIS0011", &[string_key(HOSTILE_KEY, [b'v'; 20_000])]));
    folder.write("old.rdb", &snapshot_of(&groups[1..]));
    folder.run("stats a.rdb b.rdb --since old.rdb --html page.html").exits(0);
    folder.write("probed.html", &[&folder.read("page.html")[..], PROBE.as_bytes()].concat());
    for width in [1280, 360] {
        let seen = seen_at(&folder, width);
        assert_eq!(
            json!([seen["title"], seen["images"], seen["fits"], seen["clipped"]]),
            json!(["a.rdb, b.rdb", 0, true, 0])
        );
        assert_eq!(json!([seen["largestFirst"][0], seen["mostKeysFirst"][0]]), json!(["cart:<uuid>", "user:<number>"]));
        assert_eq!(seen["found"], json!(["cart:<uuid>"]));
        let text = seen["text"].as_str().unwrap();
        assert!(text.contains(HOSTILE_KEY) && text.contains("Growth") && text.contains("1 key in all is"), "{text}");
    }
}
