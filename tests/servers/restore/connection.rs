//! TLS, passwords, and servers that are not the right ones to write to.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;

use super::{Backup, command, free_port, held, restore, run_all, said, url_of};
use crate::harness::{Launch, Release};

const PASSWORD: &str = "s3cret/p@ss";
const IN_URL: &str = "s3cret%2Fp%40ss";

on_each_server!(a_restore_goes_over_tls_with_a_password: redis_7_0 Redis7_0, valkey_9_1 Valkey9_1);
fn a_restore_goes_over_tls_with_a_password(release: Release) {
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    let script = "key='-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
        openssl req -x509 $key -subj /CN=ca -keyout ca.key -out ca.pem &&
        openssl req -x509 $key -subj /CN=node -keyout node.key -out node.pem -CA ca.pem -CAkey ca.key \
            -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    let made = Command::new("sh").args(["-c", script]).current_dir(&folder).output().unwrap();
    assert!(made.status.success(), "{}", said(&made));
    let path = |name: &str| folder.path().join(name).display().to_string();
    fs::write(path("password"), format!("{PASSWORD}\r\n")).unwrap();
    let server = Launch::new(release)
        .set_all(&[("bind", "127.0.0.1"), ("tls-port", &port.to_string()), ("tls-ca-cert-file", &path("ca.pem"))])
        .set_all(&[("tls-cert-file", &path("node.pem")), ("tls-key-file", &path("node.key"))])
        .start();
    run_all(&server, &format!("ACL SETUSER ann on >{PASSWORD} ~* +@all -@dangerous"));
    let backup = Backup::with_huge_keys(release);
    let certificate = format!("--cert {} --cert-key {}", path("node.pem"), path("node.key"));
    let tls = format!("--cacert {} {certificate}", path("ca.pem"));

    let (file, host) = (format!("--password-file {}", path("password")), format!("127.0.0.1:{port}"));
    for (url, flags, variable, status) in [
        (format!("rediss://ann:{IN_URL}@{host}"), format!("{tls} --verify"), "", 0),
        // The keys exist now, so a command line is printed.
        (format!("rediss://ann:{IN_URL}@{host}"), tls.clone(), "", 1),
        (format!("rediss://ann:{IN_URL}@{host}"), format!("{tls} --json"), "", 1),
        (format!("rediss://ann@{host}"), format!("{tls} --dry-run --replace"), PASSWORD, 0),
        (format!("rediss://{host}"), format!("{tls} --dry-run --replace --user ann {file}"), "wrong", 0),
        (format!("rediss://ann:{IN_URL}x@{host}"), tls.clone(), "", 2),
        (format!("rediss://ann:{PASSWORD}@{host}"), tls.clone(), "", 2),
        // The system does not trust this authority.
        (format!("rediss://ann:{IN_URL}@{host}"), certificate, "", 2),
        (format!("redis://ann:{IN_URL}@{host}"), String::new(), "", 2),
    ] {
        let output = command(&backup.path, &url, &flags).env("RDBTOOL_PASSWORD", variable).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{url} {flags}: {:.1000}", said(&output));
        assert!(!said(&output).contains("s3cret"), "{:.1000}", said(&output));
    }
    held(&server).compare(&backup.data).unwrap();
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn a_server_that_takes_no_writes_is_named_as_such() {
    let backup = Backup::after(Release::Redis7_0, "SET a 1");
    for (setting, words) in [
        (format!("CONFIG SET requirepass {PASSWORD}"), "RDBTOOL_PASSWORD"),
        (format!("REPLICAOF 127.0.0.1 {}", free_port()), "name the primary"),
    ] {
        let server = Launch::new(Release::Redis7_0).start();
        run_all(&server, &setting);
        let output = command(&backup.path, &url_of(&server), "").output().unwrap();
        assert!(output.status.code() == Some(2) && said(&output).contains(words), "{}", said(&output));
    }
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn a_server_that_is_still_loading_is_waited_for() {
    let backup = Backup::after(Release::Redis7_0, "SET a 1");
    let server = Launch::new(Release::Redis7_0).set("enable-debug-command", "yes").start();
    // Loading takes 2 ms for each key, and the server answers clients after each kilobyte.
    run_all(&server, "DEBUG POPULATE 1000; CONFIG SET key-load-delay 2000 loading-process-events-interval-bytes 1024");
    let mut reloading = UnixStream::connect(server.socket()).unwrap();
    reloading.write_all(b"DEBUG RELOAD\r\n").unwrap();
    let mut probe = BufReader::new(UnixStream::connect(server.socket()).unwrap());
    let is_loading = |_| {
        let mut reply = String::new();
        probe.get_mut().write_all(b"PING\r\n").and_then(|()| probe.read_line(&mut reply)).unwrap();
        reply.starts_with("-LOADING")
    };
    assert!((0..10_000).any(is_loading));
    assert_eq!(restore(&backup.path, &url_of(&server), "", 0)["keys"], 1);
}
