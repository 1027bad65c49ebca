//! The way back from the `decoded` of a dump, which someone may have edited.

use super::json::{self, Node};
use super::time_series::{self, Series};
use super::{ModuleData, OwnedModuleData};

/// Encodes a value from its `decoded` alone. The error says what is wrong with that.
pub(crate) fn encode_decoded(type_name: &str, key: &[u8], decoded: &str) -> Result<OwnedModuleData, String> {
    match type_name {
        json::TYPE_NAME => Ok(json::encode(&parse(decoded)?)),
        time_series::TYPE_NAME => Ok(Series::from_json(key, &parse(decoded)?)?.encode()),
        _ => Err("only a JSON document or a time series can be built from it, so \"value\" must stay".into()),
    }
}

fn parse(decoded: &str) -> Result<Node, String> {
    json::parse(decoded).map(|parsed| parsed.node).map_err(|error| error.detail().to_owned())
}

/// Whether `decoded` says what `data` holds. JSON tools respell numbers and reorder members, so neither counts.
pub(crate) fn agrees(data: ModuleData, decoded: &str) -> bool {
    let Some(own) = data.to_json() else { return decoded == "null" };
    if own == decoded {
        return true;
    }
    let is_document = data.id.is_type(json::TYPE_NAME);
    match (parse(&own), parse(decoded)) {
        (Ok(_), Ok(Node::Null)) if !is_document => true,
        // A dump of an earlier release may lack some members.
        (Ok(Node::Object(own)), Ok(Node::Object(given))) if !is_document => {
            given.iter().all(|(name, value)| own.get(name).is_some_and(|own| is_alike(own, value, 0.0)))
        }
        (Ok(own), Ok(given)) => is_alike(&own, &given, 0.0),
        _ => false,
    }
}

/// Whether `answer` is `document` as a JSON module gives it back, which may be with another last digit.
#[cfg(feature = "restore")]
pub(crate) fn is_read_back(document: &str, answer: &str) -> bool {
    parse(document).is_ok_and(|document| parse(answer).is_ok_and(|answer| is_alike(&document, &answer, 1e-15)))
}

/// Numbers may differ by the share `tolerance`.
fn is_alike(a: &Node, b: &Node, tolerance: f64) -> bool {
    let is_alike = |a, b| is_alike(a, b, tolerance);
    match (a, b) {
        (Node::Null, Node::Null) => true,
        (Node::Boolean(a), Node::Boolean(b)) => a == b,
        (Node::Number(a), Node::Number(b)) => {
            let (a, b) = (a.exact_value(), b.exact_value());
            a == b || (a - b).abs() <= a.abs() * tolerance
        }
        (Node::String(a), Node::String(b)) => a == b,
        (Node::Array(a), Node::Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_alike(a, b)),
        (Node::Object(a), Node::Object(b)) => {
            a.len() == b.len() && a.iter().all(|(name, a)| b.get(name).is_some_and(|b| is_alike(a, b)))
        }
        _ => false,
    }
}
