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
    if let Some(older) = value.in_older_encoding() {
        assert!(agrees(older.borrowed(), &text), "{text} became {:?}", older.borrowed().to_json());
    }
    // Building puts right what contradicts itself, such as a series' last time. Building again changes nothing.
    let rebuilt = |text: &str| encode_decoded(&data.type_name(), b"key", text).ok()?.borrowed().to_json();
    if let Some(once) = rebuilt(&text) {
        assert_eq!(rebuilt(&once), Some(once));
    }
}
