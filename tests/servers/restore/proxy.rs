//! A relay between `rdbtool` and a server, on Unix sockets, that can spoil what passes.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::thread;

use tempfile::TempDir;

use crate::harness::Server;

pub struct Proxy(TempDir);

impl Proxy {
    /// `spoil` sees each piece on its way to the server, and may change it. If it returns false, the connection is cut
    /// once the piece has gone through.
    pub fn to(server: &Server, spoil: impl FnMut(&mut Vec<u8>) -> bool + Send + 'static) -> Self {
        let proxy = Self(TempDir::new().unwrap());
        let (listener, socket, spoil) =
            (UnixListener::bind(proxy.path()).unwrap(), server.socket(), Arc::new(Mutex::new(spoil)));
        thread::spawn(move || {
            for mut client in listener.incoming().map_while(Result::ok) {
                let Ok(mut server) = UnixStream::connect(&socket) else { return };
                let (mut replies, mut back, spoil) =
                    (server.try_clone().unwrap(), client.try_clone().unwrap(), spoil.clone());
                thread::spawn(move || std::io::copy(&mut replies, &mut back));
                thread::spawn(move || {
                    let mut buffer = [0; 16 << 10];
                    while let Ok(length @ 1..) = client.read(&mut buffer) {
                        let mut piece = buffer[..length].to_vec();
                        let goes_on = spoil.lock().unwrap()(&mut piece);
                        if server.write_all(&piece).is_err() || !goes_on {
                            break;
                        }
                    }
                    // The server still runs what it has got.
                    let _ = (client.shutdown(Shutdown::Both), server.shutdown(Shutdown::Write));
                });
            }
        });
        proxy
    }

    fn path(&self) -> PathBuf {
        self.0.path().join("sock")
    }

    pub fn url(&self) -> String {
        format!("unix://{}", self.path().display())
    }
}
