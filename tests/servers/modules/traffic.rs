//! Seeded random commands for the modules. Many fail, and are then not logged.

use fastrand::Rng;

use super::{FOLDED, launch};
use crate::harness::Server;
use crate::harness::client::Client;
use crate::harness::resp::Reply;

/// A command is made from a form. In that, `a|b` is a choice, a word that ends in `?` may be left out, `_` joins words
/// into one choice, and a word that begins with `%` stands for what [`ModuleTraffic::fill`] makes of it.
const FORMS: &[(usize, &str)] = &[
    (6, "JSON.SET %doc $|. %container NX|XX?"),
    (8, "JSON.SET %doc %path %value NX|XX?"),
    (2, "JSON.MSET %doc %path %value %doc %path|$ %value"),
    (4, "JSON.MERGE %doc %path|$ %value"),
    (4, "JSON.DEL|JSON.FORGET %doc %path"),
    (5, "JSON.NUMINCRBY|JSON.NUMMULTBY %doc %path %number"),
    (1, "JSON.NUMPOWBY %doc %path 0|2|3|0.5"),
    (3, "JSON.TOGGLE %doc %path"),
    (3, "JSON.STRAPPEND %doc %path? %string"),
    (4, "JSON.ARRAPPEND %doc %path %value %value?"),
    (3, "JSON.ARRINSERT %doc %path %index %value %value?"),
    (3, "JSON.ARRPOP %doc %path|%path_%index?"),
    (3, "JSON.ARRTRIM %doc %path %index %index"),
    (2, "JSON.CLEAR %doc %path?"),
    (2, "BF.RESERVE %bloom 0.01|0.2|0.00001|0.6 1|3|50 EXPANSION_1|EXPANSION_3|NONSCALING?"),
    (2, "BF.ADD %bloom %item"),
    (2, "BF.MADD %bloom %item %item %item"),
    (2, "BF.INSERT %bloom CAPACITY_2? ERROR_0.05? EXPANSION_4? NONSCALING? NOCREATE? ITEMS %item %item %item?"),
    (
        2,
        "CF.RESERVE %cuckoo 4|9|30 BUCKETSIZE_1|BUCKETSIZE_3? MAXITERATIONS_1|MAXITERATIONS_5? EXPANSION_0|EXPANSION_3?",
    ),
    (2, "CF.ADD|CF.ADDNX %cuckoo %item"),
    (2, "CF.INSERT|CF.INSERTNX %cuckoo CAPACITY_4? NOCREATE? ITEMS %item %item %item %item?"),
    (5, "CF.DEL %cuckoo %item"),
    (1, "CF.COMPACT %cuckoo"),
    (1, "CMS.INITBYDIM %sketch 7 3"),
    (1, "CMS.INITBYPROB %sketch 0.3|0.01 0.125|0.01|0.2"),
    (2, "CMS.INCRBY %sketch %item 0|1|7|900|4000000000 %item_3?"),
    (1, "CMS.MERGE %sketch 1_%sketch|2_%sketch_%sketch|2_%sketch_%sketch_WEIGHTS_2_0"),
    (4, "TS.CREATE %series %retention? %encoding? CHUNK_SIZE_48|CHUNK_SIZE_128? %policy? IGNORE_3_2? %labels?"),
    (1, "TS.ALTER %series %retention? CHUNK_SIZE_64? %policy? IGNORE_0_0|IGNORE_9_1.5? %labels|LABELS?"),
    (20, "TS.ADD %series %time %sample %encoding? CHUNK_SIZE_48? ON_DUPLICATE_%word? %labels?"),
    (10, "TS.MADD %series %time %sample %series %time %sample %series %time %sample"),
    (4, "TS.INCRBY|TS.DECRBY %series %sample TIMESTAMP %time %retention?"),
    (3, "TS.DEL %series %time|%time|%time|- %time|%time|+"),
    (5, "TS.CREATERULE %series %series AGGREGATION %aggregator 5|20|100 3|50?"),
    (2, "TS.DELETERULE %series %series"),
    (2, "DEL %any"),
    (2, "RENAME|RENAMENX|COPY %any %same"),
    (1, "MOVE %any 0|1"),
    (1, "PEXPIREAT %any 4102444800000"),
];

pub struct ModuleTraffic {
    random: Rng,
    /// Samples come at about this time.
    now: u64,
    /// Of the latest `%any`.
    kind: &'static str,
}

impl ModuleTraffic {
    pub fn new(seed: u64) -> Self {
        Self { random: Rng::with_seed(seed), now: 0, kind: "doc" }
    }

    /// RedisJSON crashes on some paths whose matches overlap, and RedisTimeSeries on some changes to a series with
    /// rules. The server is then started again on its AOF.
    pub fn send(&mut self, server: &mut Server, commands: usize) {
        let mut client = server.client();
        let forms = Vec::from_iter(FORMS.iter().flat_map(|&(weight, form)| std::iter::repeat_n(form, weight)));
        for _ in 0..commands {
            let form = match self.random.usize(..300) {
                0..3 => "SELECT 0|0|0|0|0|1",
                3..6 => {
                    self.copy_by_hand(&mut client);
                    continue;
                }
                _ => forms[self.random.usize(..forms.len())],
            };
            let words = self.expand(form);
            if let Err(error) = client.send_and_drain(&words) {
                println!("the server has crashed on or before {words:?}: {error}");
                *server = launch(server.release, FOLDED).with_copy_of(&server.aof()).start();
                client = server.client();
            }
        }
    }

    /// Copies a key as a client does between servers.
    fn copy_by_hand(&mut self, client: &mut Client) {
        let (from, to) = (self.fill("any").remove(0), self.fill("same").remove(0));
        let Some(prefix) =
            [("bloom", "BF"), ("cuckoo", "CF")].iter().find(|(kind, _)| *kind == self.kind).map(|pair| pair.1)
        else {
            // The module misbehaves on a copy of a series that it has left without a chunk.
            let is_corrupt = matches!(client.send(&["TS.INFO", &from]), Ok(info @ Reply::Array(_)) if info.field("chunkCount").integer() == 0);
            if !is_corrupt && let Ok(Reply::Data(payload)) = client.send(&["DUMP", &from]) {
                client.run_with(&format!("RESTORE {to} 0 ? REPLACE"), &[&payload]);
            }
            return;
        };
        let (mut chunks, mut cursor) = (Vec::new(), 0);
        while let Reply::Array(chunk) =
            client.send(&[&format!("{prefix}.SCANDUMP"), &from, &cursor.to_string()]).unwrap()
        {
            cursor = chunk[0].integer();
            if cursor == 0 {
                break;
            }
            chunks.push((cursor, chunk[1].bytes()));
        }
        client.run(&format!("DEL {to}"));
        chunks
            .iter()
            .for_each(|(cursor, data)| _ = client.run_with(&format!("{prefix}.LOADCHUNK {to} {cursor} ?"), &[data]));
    }

    fn pick<'w>(&mut self, choices: &'w str) -> &'w str {
        let choices = Vec::from_iter(choices.split('|'));
        choices[self.random.usize(..choices.len())]
    }

    fn expand(&mut self, form: &str) -> Vec<String> {
        let mut words = Vec::new();
        for part in form.split(' ') {
            if part.ends_with('?') && self.random.usize(..5) < 3 {
                continue;
            }
            let choice = self.pick(part.trim_end_matches('?')).replace("CHUNK_SIZE", "CHUNK~SIZE");
            for word in choice.replace("ON_DUP", "ON~DUP").replace("E_POLICY", "E~POLICY").split('_') {
                words.extend(
                    word.strip_prefix('%').map_or_else(|| vec![word.replace('~', "_")], |kind| self.fill(kind)),
                );
            }
        }
        words
    }

    fn fill(&mut self, kind: &str) -> Vec<String> {
        vec![match kind {
            "doc" | "series" => format!("{kind}:{}", self.random.usize(..10)),
            "bloom" | "cuckoo" | "sketch" => format!("{kind}:{}", self.random.usize(..5)),
            "any" => {
                self.kind = self.pick("doc|series|series|bloom|cuckoo|sketch");
                return self.fill(self.kind);
            }
            "same" => return self.fill(self.kind),
            "item" => format!("item{}", self.random.usize(..60)),
            "index" => self.random.i32(-4..5).to_string(),
            "value" => self.value(2),
            "container" => self.container(3),
            "number" => self.number(),
            "string" => self.pick(r#""x"|""|"é\n\"\u0001"|"\ud83d\ude00\/""#).to_owned(),
            "path" => self.path(),
            "time" => {
                self.now += self.random.u64(..4);
                let back = if self.random.usize(..4) == 0 { self.random.u64(..300) } else { 0 };
                self.now.saturating_sub(back).to_string()
            }
            "sample" if self.random.bool() => self.random.i32(-3..9).to_string(),
            "sample" => (self.random.f64() * 200.0 - 50.0).to_string(),
            "word" => self.pick("BLOCK|first|LAST|last|MIN|MAX|SUM").to_owned(),
            "aggregator" => self.pick("avg|sum|min|max|range|count|first|last|std.p|std.s|var.p|var.s|twa").to_owned(),
            "retention" => return self.expand("RETENTION 0|150|600"),
            "encoding" => return self.expand("ENCODING_COMPRESSED|ENCODING_UNCOMPRESSED|UNCOMPRESSED"),
            "policy" => return self.expand("DUPLICATE_POLICY %word"),
            "labels" => return self.expand("LABELS room a|b floor_1?"),
            _ => panic!("no form has {kind}"),
        }]
    }

    fn number(&mut self) -> String {
        match self.random.usize(..8) {
            0 => (self.random.f64() * 1000.0).to_string(),
            1 => self.pick("2.50|1e3|-0|0.0|1.0|1E-7|9223372036854775807|18446744073709551615|1e30").to_owned(),
            _ => self.random.i32(-2..6).to_string(),
        }
    }

    fn value(&mut self, depth: usize) -> String {
        match self.random.usize(..if depth == 0 { 6 } else { 11 }) {
            0..3 => self.number(),
            3 => self.fill("string").remove(0),
            4 | 5 => self.pick("true|false|null").to_owned(),
            _ => self.container(depth),
        }
    }

    fn container(&mut self, depth: usize) -> String {
        let (count, is_array) = (self.random.usize(..6), self.random.usize(..5) < 2);
        let mut item = || {
            let name = if is_array { String::new() } else { format!("\"{}\": ", self.pick("a|b|c|d|é-1")) };
            name + &self.value(depth - 1)
        };
        let items = Vec::from_iter((0..count).map(|_| item())).join(",");
        if is_array { format!("[{items}]") } else { format!("{{{items}}}") }
    }

    fn path(&mut self) -> String {
        const PLAIN: &str = r#".a|.b|.c|.a|.b|.é-1|["d"]|['a']|[0]|[1]|[-1]|[-7]"#;
        const WIDE: &str = r#".*|[*]|..a|..b|..[0]|..*|[1:]|[:-1]|[0:4:2]|[2, 0]|["c","a"]|[?(@>1)]|[?(@.a)]|[?@.b!=null]|[?(@.a<=2.5 && @.b)]|[?(@=="x" OR @==true OR @.c==$.a)]|[?(@.a>0 && @.b>0 OR @>=3)]"#;
        let mut path = self.pick("$|$|$|").to_owned();
        for _ in 0..[1, 1, 1, 2, 2, 3][self.random.usize(..6)] {
            let choices = if self.random.usize(..5) < 3 { PLAIN } else { WIDE };
            path += &self.pick(choices).replace(" OR ", " || ");
        }
        if self.random.bool() && !path.starts_with("..") { path.trim_start_matches('.').to_owned() } else { path }
    }
}
