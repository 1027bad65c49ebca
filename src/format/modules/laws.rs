//! What must hold for any module data, however it came about. Tests and the fuzz target share it.

use super::{ModuleData, agrees, encode_decoded, without_json_indexes};

pub(crate) fn hold_to_laws(data: ModuleData) {
    if let Some((rest, _)) = without_json_indexes(data) {
        assert!(rest.borrowed().decode().is_ok() && without_json_indexes(rest.borrowed()).is_none());
    }
    let (Ok(value), Some(text)) = (data.decode(), data.to_json()) else { return };
    assert!(!text.contains('\n') && agrees(data, &text), "{text}");
    serde_json::from_str::<serde::de::IgnoredAny>(&text).expect("`decoded` is JSON");
    assert!(value.memory() < 1 << 48, "sums of estimates must not overflow");
    value.for_each_part(&mut |_, _| {});
    let mut commands = 0;
    assert!(value.emit_commands(b"key", &mut |_| commands += 1) || commands == 0);
    value.rules_as_commands(b"key");
    let built = encode_decoded(&data.type_name(), b"key", &text).ok();
    for other in value.in_older_encoding().into_iter().chain(built) {
        assert!(agrees(other.borrowed(), &text), "{text} became {:?}", other.borrowed().to_json());
    }
}
