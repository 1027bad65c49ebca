//! What `scripts/dist` packs can be installed and run. The binary is the one under test, since a static one takes minutes.

use crate::support::*;

#[test]
#[ignore = "needs dpkg, and Python 3.11 with venv: see docs/testing.md"]
fn the_tar_the_deb_and_the_wheel_install_and_run() {
    let folder = Folder::with("x.rdb", &rdb("REDIS0009", &[string_key("k", "v")]));
    let root = env!("CARGO_MANIFEST_DIR");
    let script = format!(
        "set -e
        strip -o small {BINARY}
        '{root}/scripts/dist' dist --binary small
        (cd dist && sha256sum --check SHA256SUMS)
        mkdir tar deb
        tar -xzf dist/*.tar.gz -C tar --strip-components 1
        dpkg --root deb --log dpkg.log --force-not-root --install dist/*.deb
        python3 -m venv wheel
        wheel/bin/pip install --no-index dist/*.whl
        for prefix in tar deb/usr wheel; do
            $prefix/bin/rdbtool dump x.rdb >> dumps
            zcat $prefix/share/man/man1/rdbtool.1.gz >> manuals
        done"
    );
    folder.shell(&script).exits(0);
    assert_eq!(folder.read("dumps"), folder.run("dump x.rdb").stdout.repeat(3));
    assert_eq!(folder.read("manuals"), folder.run("man").stdout.repeat(3));
    assert_eq!(folder.read("deb/usr/share/bash-completion/completions/rdbtool"), folder.run("completions bash").stdout);
    assert!(String::from_utf8(folder.read("tar/share/doc/rdbtool/copyright")).unwrap().contains("parquet "));
}
