//! What `restore` does before it reaches a server. All the rest is in `tests/servers/restore`.

use crate::support::{Folder, aof};

#[test]
fn there_is_no_default_address_and_no_message_has_the_password() {
    let folder = Folder::with("x.aof", &aof("SET a 1"));
    let absent = format!("unix://{}", folder.path("absent").display());
    for (arguments, words) in [
        ("x.aof".to_owned(), "--to"),
        ("x.aof --to redis://".to_owned(), "not of the form"),
        ("x.aof --to s3cret".to_owned(), "not of the form"),
        ("x.aof --to http://:s3cret@".to_owned(), "not of the form"),
        (format!("x.aof --to {absent}?db=3&pass=s3cret"), "--map-db 0:3"),
        (format!("x.aof --to {absent}?user=ann&pass=s3cret"), "absent failed"),
        (format!("{absent}?pass=s3cret --to {absent}"), "after --to"),
        (format!("x.aof --to {absent} --cacert x.aof"), "rediss://"),
        (format!("x.aof --to {absent} --password-file none"), "cannot read a password"),
        (format!("x.aof --to {absent} --replace --skip-existing"), "cannot be used with"),
    ] {
        let run = folder.run(&format!("restore {arguments}")).exits(2).says(words);
        assert!(!run.stderr.contains("s3cret"), "{}", run.stderr);
    }
}
