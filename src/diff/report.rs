//! How two inputs differ.

use std::collections::BTreeSet;

use serde::Serialize;

use crate::{Finding, Verdict, json};

/// How two inputs differ. It serializes to the object that `diff --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Whether both are sound and hold the same data.
    #[serde(rename = "equal")]
    pub is_equal: bool,
    /// Unless this is [`Verdict::Sound`], nothing was compared.
    pub verdict: Verdict,
    /// Why an input could not be compared.
    pub findings: Vec<Finding>,
    /// How many keys are the same in both.
    pub equal_keys: u64,
    /// In the order of db and key.
    pub differences: Vec<Difference>,
}

/// What the second input has done to something in the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Change {
    /// Only the second has it.
    Added,
    /// Only the first has it.
    Removed,
    /// Both have it, but not alike.
    Changed,
}

/// One key, function library or module's aux record that differs.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Difference {
    /// How it differs.
    pub change: Change,
    /// A key's db.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub db: Option<u64>,
    /// Its name.
    #[serde(serialize_with = "json::bytes")]
    pub key: Vec<u8>,
    /// Its type, as in a dump. Where that has changed, it is the second's.
    #[serde(rename = "type")]
    pub data_type: &'static str,
    /// What has changed: `type`, `value`, `expiry` and `field-expiry`.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub aspects: BTreeSet<&'static str>,
    /// On request, its old and new expiry if that has changed, and its old and new value if it is a changed string.
    #[serde(flatten)]
    pub values: Values,
    /// On request, the parts of its value that differ.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fields: Vec<FieldDifference>,
}

/// One part of a value that differs.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FieldDifference {
    /// How it differs.
    pub change: Change,
    /// A field, a member, an index, an entry's id, or a part of a stream's groups. The index of a list's element
    /// is that in the second input, unless it was removed.
    #[serde(serialize_with = "json::bytes")]
    pub field: Vec<u8>,
    /// What it held and holds. A member of a set holds nothing, and a module's binary parts are not shown.
    #[serde(flatten)]
    pub values: Values,
}

/// What something is in the first input and in the second. What is the same in both is left out.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Values {
    /// Its value in the first.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "json::optional_bytes")]
    pub old: Option<Vec<u8>>,
    /// Its value in the second.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "json::optional_bytes")]
    pub new: Option<Vec<u8>>,
    /// When it expires in the first, in Unix milliseconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub old_expires_at: Option<i64>,
    /// When it expires in the second, in Unix milliseconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub new_expires_at: Option<i64>,
}
