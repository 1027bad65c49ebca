"use strict";
const byId = id => document.getElementById(id);
const report = JSON.parse(byId("data").textContent);

// Spelling, as in the terminal.

const number = value => value.toLocaleString("en-US");
const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
const date = time => Math.abs(time) < 25e13 ? new Date(time).toISOString().slice(0, 16).replace("T", " ") + " UTC" : String(time);
const signed = (change, spell) => (change > 0 ? "+" : change < 0 ? "−" : "") + spell(Math.abs(change));

function size(bytes) {
  let power = 0;
  while (power < 5 && bytes / 1000 ** power >= 999.95) power++;
  return (bytes / 1000 ** power).toFixed(power ? 1 : 0) + " " + ["B", "kB", "MB", "GB", "TB", "PB"][power];
}

function share(part, whole) {
  const percent = Math.round(100 * part / Math.max(whole, 1));
  return percent === 0 && part > 0 ? "<1%" : percent === 100 && part < whole ? ">99%" : percent + "%";
}

// Bytes that are not text, and characters that are invisible or turn text around, are escaped.
function name(bytes) {
  const escape = character => "\\x" + character.charCodeAt(0).toString(16).padStart(2, "0");
  const text = typeof bytes === "string"
    ? bytes.replace(/\p{C}/gu, character => character < " " ? escape(character) : `\\u{${character.codePointAt(0).toString(16)}}`)
    : atob(bytes.base64).replace(/[^ -~]/g, escape);
  return text.length > 200 ? text.slice(0, 200) + "…" : text;
}

// Building blocks. A child that is a string becomes text.

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

// A long name breaks after its marks, not within its words.
const breakable = text => text.split(/(?<=[:/._|-])/).flatMap(part => [part, element("wbr")]);
const code = text => element("code", "", ...breakable(text));
const patternCode = text => element("code", "", ...text.split(/(<[a-z]+\d*>)/).flatMap((part, at) => at % 2 ? element("var", "", part) : breakable(part)));
const growth = (change, spell) => element("span", change > 0 ? "up" : change < 0 ? "down" : "muted", signed(change, spell));

// Each part is an amount and the class of its colour.
function bar(most, ...parts) {
  const pieces = parts.filter(([amount]) => amount > 0).map(([amount, className]) => {
    const piece = element("i", className);
    piece.style.width = `max(2px, ${100 * amount / most}%)`;
    return piece;
  });
  return element("div", "bar", ...pieces);
}

// A column has a `label` and makes a `cell` of a row. The column of bars has no label.
function body(columns, rows) {
  return element("tbody", "", ...rows.map(row => element("tr", "", ...columns.map((column, at) => {
    const cell = element("td", column.label ? "" : "chart", ...[column.cell(row)].flat());
    if (at > 0 && column.label) cell.dataset.label = column.label;
    return cell;
  }))));
}

function section(heading, columns, rows, { isWide = false, note = "" } = {}) {
  if (!rows.length) return;
  const head = element("thead", "", element("tr", "", ...columns.map(column => element("th", "", column.label ?? ""))));
  const table = element("table", isWide ? "cards" : "", head, body(columns, rows));
  byId("details").append(element("section", isWide ? "wide" : "", element("h2", "", heading), table, ...(note ? [element("p", "muted", note)] : [])));
}

const largest = rows => rows.reduce((most, row) => Math.max(most, row.memory_bytes), 1);

function memoryBars(rows, colour = () => "plain") {
  const most = largest(rows);
  return { cell: row => bar(most, [row.memory_bytes, colour(row)]) };
}

const MEMORY = { label: "Memory", cell: row => size(row.memory_bytes), by: row => row.memory_bytes };
const SHARE = { label: "Share", cell: row => share(row.memory_bytes, report.memory_bytes) };
const KEYS = { label: "Keys", cell: row => number(row.keys), by: row => row.keys };
const KEY = { label: "Key", cell: row => code(name(row.key ?? row.name)) };
const DB = { label: "Db", cell: row => String(row.db) };

function showOverview() {
  const paths = report.inputs.map(input => name(input.path));
  document.title = byId("title").textContent = paths.length > 2 ? `${paths[0]} and ${paths.length - 1} more` : paths.join(", ");
  const savedAt = report.inputs[0]?.saved_at, older = report.since?.inputs;
  byId("subtitle").textContent = [
    savedAt === undefined ? "" : `Saved ${date(savedAt)}.`,
    `Memory as on ${report.server}.`,
    older ? `Growth since ${older.length > 1 ? count(older.length, "older input") : name(older[0].path)}.` : "",
  ].join(" ").trim();

  const lasting = report.patterns.reduce((sum, row) => sum + row.memory_bytes_without_ttl, 0);
  const tiles = [["Memory", size(report.memory_bytes)], ["Keys", number(report.keys)],
    ["Never expires", share(lasting, report.memory_bytes)], ["On disk", size(report.disk_bytes)]];
  if (report.since) tiles.push(["Growth", growth(report.since.memory_bytes_change, size)]);
  byId("tiles").append(...tiles.map(([label, value]) => element("div", "", element("dt", "", label), element("dd", "", value))));

  // A pattern that a sentence names is set as it is in the table.
  const patterns = new Set(report.patterns.map(row => row.pattern));
  const inCode = word => {
    const bare = patterns.has(word) ? word : word.replace(/\.$/, "");
    return patterns.has(bare) && /[^a-z]/i.test(bare) ? [patternCode(bare), word.slice(bare.length)] : word;
  };
  const sentences = [...report.observations, ...report.findings.map(finding => `Note: ${finding.message}.`)];
  byId("observations").append(...sentences.map(text => element("li", "", ...text.replace(/(?<=\d) (?=[kMGTP]?B\b)/g, "\u00a0").split(/( )/).flatMap(inCode))));
  byId("notable").hidden = !sentences.length;
}

function showPatterns() {
  const FIRST_ROWS = 15, most = largest(report.patterns);
  const describe = row => {
    const example = name(row.example), types = row.types.join(", ");
    return [patternCode(row.pattern), element("div", "example", ...(example === row.pattern ? [types] : [types + ", such as ", code(example)]))];
  };
  const each = row => Math.floor(row.memory_bytes / Math.max(row.keys, 1));
  const columns = [
    { label: "Pattern", cell: describe, by: row => row.pattern },
    { cell: row => bar(most, [row.memory_bytes_without_ttl, "lasting"], [row.memory_bytes - row.memory_bytes_without_ttl, ""]) },
    SHARE, MEMORY, KEYS,
    { label: "Per key", cell: row => size(each(row)), by: each },
    { label: "No TTL", cell: row => size(row.memory_bytes_without_ttl), by: row => row.memory_bytes_without_ttl },
  ];
  if (report.since) columns.push({ label: "Growth", cell: row => growth(row.memory_bytes_change, size), by: row => row.memory_bytes_change });
  let order = MEMORY, isAscending = false, showsAll = false;

  function sortBy(column, flips) {
    isAscending = flips && column === order ? !isAscending : column === columns[0];
    order = column;
    draw();
  }

  const headings = columns.map(column => {
    if (!column.by) return element("th", "", column.label ?? "");
    const button = element("button", "", column.label);
    button.onclick = () => sortBy(column, true);
    byId("order").append(new Option(`Sort by ${column.label.replace(/^./, first => first.toLowerCase())}`, columns.indexOf(column)));
    return element("th", "", button);
  });
  byId("patterns").append(element("thead", "", element("tr", "", ...headings)), element("tbody"));

  function draw() {
    const words = byId("search").value.toLowerCase().split(" ").filter(Boolean);
    const found = report.patterns.filter(row => words.every(word => `${row.pattern} ${name(row.example)} ${row.types}`.toLowerCase().includes(word)));
    found.sort((a, b) => (isAscending ? 1 : -1) * (order.by(a) < order.by(b) ? -1 : order.by(a) > order.by(b) ? 1 : 0));
    const shown = showsAll ? found : found.slice(0, FIRST_ROWS);
    byId("patterns").tBodies[0].replaceWith(body(columns, shown));
    headings.forEach((heading, at) => heading.ariaSort = columns[at] !== order ? null : isAscending ? "ascending" : "descending");
    byId("order").value = columns.indexOf(order);
    const memory = shown.reduce((sum, row) => sum + row.memory_bytes, 0);
    byId("shown").textContent = shown.length
      ? `${number(shown.length)} of ${count(report.patterns.length, "pattern")}, with ${share(memory, report.memory_bytes)} of the memory.`
      : words.length ? "No pattern matches." : "There are no keys.";
    byId("more").hidden = shown.length === found.length;
    byId("more").textContent = `Show all ${number(found.length)}`;
  }

  byId("search").oninput = draw;
  byId("order").onchange = () => sortBy(columns[byId("order").value], false);
  byId("more").onclick = () => { showsAll = true; draw(); };
  draw();
}

function showExpiry() {
  const { within, never, never_memory_bytes, relative_to } = report.expiry;
  const label = span => ({ already: "Already expired", hour: "Within an hour", later: "Later" })[span] ?? `Within a ${span}`;
  const spans = [...within.map(span => ({ ...span, name: label(span.name) })), { name: "Never", keys: never, memory_bytes: never_memory_bytes }];
  const rows = spans.filter(span => span.keys > 0);
  const bars = memoryBars(rows, row => row.name === "Never" ? "lasting" : "");
  section("When memory expires", [{ label: "Expiry", cell: row => row.name }, bars, MEMORY, KEYS], rows, { note: `Counted from ${date(relative_to)}.` });
}

function showDetails() {
  const groups = (heading, label, rows) => section(heading, [{ label, cell: row => breakable(row.name) }, memoryBars(rows), MEMORY, KEYS], rows);
  const ranking = (heading, label, field, rows) => section(heading, [KEY, DB, { label, cell: row => number(row[field]) }], rows);
  if (report.inputs.length > 1) {
    const describe = row => [code(name(row.path)), element("div", "example", ...(row.largest_pattern ? ["largest: ", patternCode(row.largest_pattern)] : []))];
    section("Inputs", [{ label: "Input", cell: describe }, memoryBars(report.inputs), SHARE, MEMORY, KEYS], report.inputs, { isWide: true });
  }
  showExpiry();
  groups("By type and encoding", "Encoding", report.by_encoding);
  const oversized = report.oversized.count, hasDbs = report.by_db.some(db => db.name !== "0");
  section("Biggest keys",
    [KEY, MEMORY, { label: "Type", cell: row => row.type }, { label: "Elements", cell: row => number(row.elements) }, ...(hasDbs ? [DB] : [])], report.biggest_keys,
    { isWide: true, note: oversized ? `${count(oversized, "key")} in all ${oversized === 1 ? "is" : "are"} oversized.` : "" });
  groups("By module", "Module", report.by_module);
  if (hasDbs) groups("By db", "Db", report.by_db);
  ranking("Hottest keys", "LFU counter", "lfu_frequency", report.hottest_keys);
  ranking("Idlest keys", "Idle seconds", "lru_idle_seconds", report.idlest_keys);
  // In an even spread, the fullest slots are only noise.
  const fullest = [...report.slots.keys].sort((a, b) => b[1] - a[1]).slice(0, 5).filter(([, keys]) => keys > 20 + 5 * report.keys / 16384);
  section("Crowded cluster slots", [{ label: "Slot", cell: row => String(row[0]) }, { label: "Keys", cell: row => number(row[1]) }], fullest);
  if (report.aof) {
    section("Commands", [{ label: "Command", cell: row => code(name(row.name)) }, { label: "Count", cell: row => number(row.count) }],
      report.aof.by_command, { note: `A rewrite would save about ${size(report.aof.rewrite_saves_bytes)} of ${size(report.aof.bytes)}.` });
    ranking("Most written keys", "Writes", "count", report.aof.most_written_keys);
  }
}

showOverview();
showPatterns();
showDetails();
