//! The vector sets of Redis 8, `vectorset`: elements with their vectors, and the graph that links near ones.
//!
//! A set can be gigabytes, so its nodes are read again for each use and never held.

use std::borrow::Cow;
use std::io;

use hashbrown::HashSet;
use serde::Serialize;

use super::fields::{FieldWriter, Fields, consistent, known};
use super::spelling::{self, Streamed};
use super::{Decoder, ModuleValue, OwnedModuleData, Reading, Unread, VisitPart};
use crate::json::Bytes;

pub(crate) const TYPE_NAME: &str = "vectorset";

pub(super) const DECODER: Decoder = Decoder { type_name: TYPE_NAME, judged: &[0], decode };

const HAS_PROJECTION: u64 = 1;
const HAS_ATTRIBUTES: u64 = 2;
/// A node's second word has its revision from this bit on. Revision 1 adds a word about the worst link to each level.
const REVISION_SHIFT: u32 = 24;
const BAD_GRAPH: Unread = Unread::Refused("a vector set's graph is malformed");

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
enum Quantization {
    #[serde(rename = "f32")]
    None,
    #[serde(rename = "int8")]
    Bytes,
    #[serde(rename = "bin")]
    Signs,
}

struct VectorSet<'a> {
    dimensions: u64,
    count: u64,
    /// The quantization, and above it the most links of a node.
    settings: u64,
    quantization: Quantization,
    flags: u64,
    /// The dimensions of what is added, and the matrix that reduces it.
    projection: Option<(u64, Cow<'a, [u8]>)>,
    first_node: Fields<'a>,
}

struct Node<'a> {
    element: Cow<'a, [u8]>,
    attributes: Cow<'a, [u8]>,
    vector: Cow<'a, [u8]>,
    id: u64,
    revision: u64,
    /// For each level, the most links and the linked ids.
    levels: Vec<(u64, Vec<u64>)>,
    /// The vector's length in the low half, and the range of its quantization in the high.
    scales: u64,
}

fn decode<'a>(version: u64, fields: &mut Fields<'a>) -> Reading<Box<dyn ModuleValue + 'a>> {
    known(version == 0)?;
    let (set, mut ids) = (VectorSet::read_head(fields)?, HashSet::new());
    for _ in 0..set.count {
        ids.insert(set.read_node(fields)?.id).then_some(()).ok_or(BAD_GRAPH)?;
    }
    let links_are_whole = |node: Node| node.levels.iter().flat_map(|(_, links)| links).all(|id| ids.contains(id));
    if set.nodes().all(links_are_whole) { Ok(Box::new(set)) } else { Err(BAD_GRAPH) }
}

/// Whether it is in the revision that Redis 8.0.2 refuses.
pub(super) fn has_worst_links(payload: &[u8]) -> bool {
    let first = VectorSet::read_head(&mut Fields::of(payload)).ok().and_then(|set| set.nodes().next());
    first.is_some_and(|node| node.revision > 0)
}

/// Which argument of a `VADD` is its option `CAS`, with which a server cannot load it.
pub(crate) fn position_of_cas(args: &[&[u8]]) -> Option<usize> {
    let is = |at: usize, word: &str| args.get(at).is_some_and(|arg| arg.eq_ignore_ascii_case(word.as_bytes()));
    let vector = if is(2, "REDUCE") { 4 } else { 2 };
    let values: usize =
        if is(vector, "VALUES") { str::from_utf8(args.get(vector + 1)?).ok()?.parse().ok()? } else { 0 };
    let mut option = values.checked_add(vector + 3)?;
    while option < args.len() && !is(option, "CAS") {
        option += if ["EF", "M", "SETATTR"].iter().any(|word| is(option, word)) { 2 } else { 1 };
    }
    (option < args.len()).then_some(option)
}

impl<'a> VectorSet<'a> {
    fn read_head(fields: &mut Fields<'a>) -> Reading<Self> {
        let (dimensions, count) = (fields.unsigned()?, fields.unsigned()?);
        let (settings, flags) = (fields.unsigned()?, fields.unsigned()?);
        let all = [Quantization::None, Quantization::Bytes, Quantization::Signs];
        let quantization = *all.get(settings as usize & 0xff).ok_or(Unread::Unknown)?;
        known(flags & !(HAS_PROJECTION | HAS_ATTRIBUTES) == 0)?;
        let projection = if flags & HAS_PROJECTION == 0 { None } else { Some((fields.unsigned()?, fields.bytes()?)) };
        if let Some((inputs, matrix)) = &projection {
            let fits = inputs.saturating_mul(dimensions).saturating_mul(4) == matrix.len() as u64;
            consistent(fits, "a vector set's projection does not fit its dimensions")?;
        }
        Ok(Self { dimensions, count, settings, quantization, flags, projection, first_node: *fields })
    }

    fn read_node(&self, fields: &mut Fields<'a>) -> Reading<Node<'a>> {
        let element = fields.bytes()?;
        let attributes = if self.flags & HAS_ATTRIBUTES == 0 { Cow::default() } else { fields.bytes()? };
        let (vector, words) = (fields.bytes()?, fields.list(Fields::unsigned)?);
        let size = match self.quantization {
            Quantization::None => self.dimensions.saturating_mul(4),
            Quantization::Bytes => self.dimensions,
            Quantization::Signs => self.dimensions.div_ceil(64) * 8,
        };
        consistent(vector.len() as u64 == size, "a vector does not have the dimensions of its set")?;
        let &[id, level, ref links @ .., scales] = &words[..] else { return Err(BAD_GRAPH) };
        let (revision, mut rest, mut levels) = (level >> REVISION_SHIFT, links, Vec::new());
        known(revision <= 1)?;
        for _ in 0..=level & 0xff {
            let &[count, most, ref after @ ..] = rest else { return Err(BAD_GRAPH) };
            let (linked, after) = after.split_at_checked(count as usize).filter(|_| count <= most).ok_or(BAD_GRAPH)?;
            levels.push((most, linked.to_vec()));
            rest = after.get(revision as usize..).ok_or(BAD_GRAPH)?;
        }
        known(rest.is_empty())?;
        Ok(Node { element, attributes, vector, id, revision, levels, scales })
    }

    fn nodes(&self) -> impl Iterator<Item = Node<'a>> {
        let mut fields = self.first_node;
        (0..self.count).map_while(move |_| self.read_node(&mut fields).ok())
    }

    /// What `VEMB` answers. The stored vector has length 1.
    fn components(&self, node: &Node) -> Vec<f32> {
        let (length, range) = (f32::from_bits(node.scales as u32), f32::from_bits((node.scales >> 32) as u32));
        let bytes = &node.vector;
        match self.quantization {
            Quantization::None => bytes.as_chunks().0.iter().map(|&each| f32::from_le_bytes(each) * length).collect(),
            Quantization::Bytes => bytes.iter().map(|&each| f32::from(each as i8) * range / 127.0 * length).collect(),
            Quantization::Signs => (0..self.dimensions as usize)
                .map(|n| if bytes[n / 8] >> (n % 8) & 1 == 1 { 1.0 } else { -1.0 })
                .collect(),
        }
    }
}

#[derive(Serialize)]
struct Described<Elements> {
    dimensions: u64,
    input_dimensions: Option<u64>,
    quantization: Quantization,
    m: u64,
    elements: Elements,
}

#[derive(Serialize)]
struct DescribedElement {
    element: spelling::Text,
    vector: Vec<f32>,
    attributes: Option<spelling::Text>,
}

impl ModuleValue for VectorSet<'_> {
    fn write_json(&self, output: &mut dyn io::Write) -> io::Result<()> {
        let describe = |node: Node| DescribedElement {
            vector: self.components(&node),
            element: spelling::Text(node.element.into_owned()),
            attributes: Some(spelling::Text(node.attributes.into_owned())).filter(|text| !text.0.is_empty()),
        };
        let described = Described {
            dimensions: self.dimensions,
            input_dimensions: self.projection.as_ref().map(|(inputs, _)| *inputs),
            quantization: self.quantization,
            m: self.settings >> 8 & 0xffff,
            elements: Streamed(|| self.nodes().map(describe)),
        };
        spelling::write(output, &described)
    }

    fn memory(&self) -> u64 {
        /// A node with its marks for searching threads, its element's object and its entry in the table of names.
        const PER_NODE: u64 = 450;
        const MOST_LINKS: u64 = 1 << 16;
        let of_node = |node: Node| {
            let links = node.levels.iter().map(|(most, _)| 24 + 8 * (*most).min(MOST_LINKS)).sum::<u64>();
            PER_NODE + links + (2 * node.element.len() + node.attributes.len() + node.vector.len()) as u64
        };
        1536 + self.projection.as_ref().map_or(0, |(_, matrix)| matrix.len() as u64)
            + self.nodes().map(of_node).sum::<u64>()
    }

    /// The graph is left out, since it is built by chance.
    fn for_each_part(&self, visit: VisitPart) -> bool {
        let projection = self.projection.as_ref().map(|(_, matrix)| Bytes(matrix));
        visit(b"settings", &spelling::content(&(self.dimensions, self.settings, projection)));
        for Node { element, attributes, vector, scales, .. } in self.nodes() {
            visit(
                &spelling::part_name("element", &element),
                &[&scales.to_le_bytes()[..], &vector, &attributes].concat(),
            );
        }
        true
    }

    /// A server works the worst links out again as it loads revision 0.
    fn in_older_encoding(&self) -> Option<OwnedModuleData> {
        let mut fields = FieldWriter::default();
        fields.unsigned(self.dimensions).unsigned(self.count).unsigned(self.settings).unsigned(self.flags);
        if let Some((inputs, matrix)) = &self.projection {
            fields.unsigned(*inputs).bytes(matrix);
        }
        for node in self.nodes() {
            fields.bytes(&node.element);
            if self.flags & HAS_ATTRIBUTES != 0 {
                fields.bytes(&node.attributes);
            }
            let mut words = vec![node.id, node.levels.len() as u64 - 1];
            for (most, links) in &node.levels {
                words.extend([links.len() as u64, *most].iter().chain(links));
            }
            words.push(node.scales);
            fields.bytes(&node.vector).unsigned(words.len() as u64);
            words.into_iter().for_each(|word| _ = fields.unsigned(word));
        }
        Some(fields.finish(TYPE_NAME, 0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cas_is_told_from_an_element_or_attributes_of_that_name() {
        let find = |command: &str| position_of_cas(&Vec::from_iter(command.split(' ').map(str::as_bytes)));
        assert_eq!(find("VADD k VALUES 2 1 2 e cas"), Some(7));
        assert_eq!(find("VADD k REDUCE 1 FP32 blob e Q8 EF 9 CAS"), Some(10));
        assert_eq!(find("VADD CAS FP32 CAS CAS SETATTR CAS"), None);
        assert_eq!(find("VADD k VALUES 18446744073709551615 CAS"), None);
    }
}
