//! Where a server is, and what lets a client in.

use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use redis::io::tcp::TcpSettings;
use redis::{ClientTlsConfig, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, ProtocolVersion, TlsCertificates};

use crate::error::IoContext;
use crate::{Error, Result, text};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A server can be silent for long while it forks, or frees a huge key.
const REPLY_TIMEOUT: Duration = Duration::from_secs(120);

/// A server's address with its credentials.
///
/// It is parsed from `redis://[[USER]:PASSWORD@]HOST[:PORT]`, from the same with `rediss://` for TLS, or from
/// `unix:///PATH[?user=USER&pass=PASSWORD]`. It is shown as that URL without the password, also by `Debug`.
#[derive(Clone)]
pub struct Endpoint {
    info: ConnectionInfo,
    certificates: TlsCertificates,
}

impl FromStr for Endpoint {
    type Err = Error;

    /// No error repeats any of the URL, since one that is malformed may have its password anywhere.
    fn from_str(url: &str) -> Result<Self> {
        let malformed = || {
            let forms = "redis://HOST:PORT, rediss://HOST:PORT or unix:///PATH";
            Error::Usage(format!("the URL is not of the form {forms}; a password in it must be percent-encoded"))
        };
        let info = url.into_connection_info().map_err(|_| malformed())?;
        let settings = info.redis_settings().clone();
        let has_unread_part = match info.addr() {
            ConnectionAddr::Unix(_) => false,
            ConnectionAddr::Tcp(host, _) | ConnectionAddr::TcpTls { host, .. } if host.is_empty() => true,
            _ => url.contains(['?', '#']),
        };
        if has_unread_part {
            return Err(malformed());
        }
        if settings.db() != 0 {
            let db = settings.db();
            return Err(Error::Usage(format!(
                "each key keeps its db, so take it out of the URL and use --map-db 0:{db}"
            )));
        }
        let settings = settings.set_protocol(ProtocolVersion::RESP2).set_skip_set_lib_name();
        let info = info.set_redis_settings(settings).set_tcp_settings(TcpSettings::default().set_nodelay(true));
        Ok(Self { info, certificates: TlsCertificates { client_tls: None, root_cert: None } })
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let user = self.info.redis_settings().username().map(|user| percent_encoded(user.as_bytes()));
        let ConnectionAddr::Unix(path) = self.address() else {
            let scheme = if self.uses_tls() { "rediss" } else { "redis" };
            let user = user.map(|user| user + "@").unwrap_or_default();
            return write!(formatter, "{scheme}://{user}{}", shown(self.address()));
        };
        let user = user.map(|user| format!("?user={user}")).unwrap_or_default();
        write!(formatter, "unix://{}{user}", percent_encoded(path.as_os_str().as_encoded_bytes()))
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

fn percent_encoded(bytes: &[u8]) -> String {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"/-._~".contains(byte);
    bytes.iter().map(|byte| if is_plain(byte) { char::from(*byte).into() } else { format!("%{byte:02X}") }).collect()
}

/// An address for a message. A server may have chosen it.
pub(super) fn shown(address: &ConnectionAddr) -> String {
    match address {
        ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } => {
            match text::escape(host.as_bytes()) {
                host if host.contains(':') => format!("[{host}]:{port}"),
                host => format!("{host}:{port}"),
            }
        }
        other => text::escape(other.to_string().as_bytes()),
    }
}

impl Endpoint {
    /// Whether it has a password.
    pub fn has_password(&self) -> bool {
        self.info.redis_settings().password().is_some()
    }

    /// Logs in with this password, whatever the URL says.
    #[must_use]
    pub fn with_password(mut self, password: &str) -> Self {
        let settings = self.info.redis_settings().clone().set_password(password);
        self.info = self.info.set_redis_settings(settings);
        self
    }

    /// Logs in as this user, whatever the URL says.
    #[must_use]
    pub fn with_user(mut self, user: &str) -> Self {
        let settings = self.info.redis_settings().clone().set_username(user);
        self.info = self.info.set_redis_settings(settings);
        self
    }

    /// Trusts the certificates in this PEM file, and not those of the system.
    pub fn with_ca_certificates(mut self, path: &Path) -> Result<Self> {
        self.certificates.root_cert = Some(self.read_for_tls(path)?);
        Ok(self)
    }

    /// Shows the server a certificate. Both files are PEM.
    pub fn with_client_certificate(mut self, certificate: &Path, key: &Path) -> Result<Self> {
        let (client_cert, client_key) = (self.read_for_tls(certificate)?, self.read_for_tls(key)?);
        self.certificates.client_tls = Some(ClientTlsConfig { client_cert, client_key });
        Ok(self)
    }

    fn read_for_tls(&self, path: &Path) -> Result<Vec<u8>> {
        if !self.uses_tls() {
            return Err(Error::Usage("a certificate is only used with a rediss:// URL".into()));
        }
        std::fs::read(path).doing("read", path)
    }

    fn uses_tls(&self) -> bool {
        matches!(self.address(), ConnectionAddr::TcpTls { .. })
    }

    pub(super) fn address(&self) -> &ConnectionAddr {
        self.info.addr()
    }

    /// That of another node of the cluster. A node that gives no host means the one that it was reached at.
    pub(super) fn address_of(&self, host: &str, port: u16) -> Option<ConnectionAddr> {
        let host = match self.address() {
            _ if !matches!(host, "" | "?") => host.to_owned(),
            ConnectionAddr::Tcp(own, _) | ConnectionAddr::TcpTls { host: own, .. } => own.clone(),
            _ => return None,
        };
        Some(match self.uses_tls() {
            true => ConnectionAddr::TcpTls { host, port, insecure: false, tls_params: None },
            false => ConnectionAddr::Tcp(host, port),
        })
    }

    pub(super) fn connect(&self, address: &ConnectionAddr) -> redis::RedisResult<redis::Connection> {
        let info = self.info.clone().set_addr(address.clone());
        let client = if self.uses_tls() {
            // This fails if the program has chosen a provider already, which will do as well. `ring` is deprecated only
            // for lacking post-quantum key exchange, and the alternative takes minutes to build.
            #[allow(deprecated)]
            let _ = rustls::crypto::ring::default_provider().install_default();
            redis::Client::build_with_tls(info, self.certificates.clone())?
        } else {
            redis::Client::open(info)?
        };
        let connection = client.get_connection_with_timeout(CONNECT_TIMEOUT)?;
        connection.set_read_timeout(Some(REPLY_TIMEOUT))?;
        connection.set_write_timeout(Some(REPLY_TIMEOUT))?;
        Ok(connection)
    }

    /// What a server or the client has said, safe to print. A server that lacks `AUTH` repeats its arguments.
    pub(super) fn censored(&self, said: &str) -> String {
        let password = self.info.redis_settings().password().filter(|password| !password.is_empty());
        let said = said.split(", with args beginning with").next().unwrap_or_default();
        text::escape(password.map_or(said.to_owned(), |password| said.replace(password, "***")).as_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_shown_without_its_password_or_refused() {
        let shown = |url: &str| url.parse::<Endpoint>().ok().map(|endpoint| format!("{endpoint:?}"));
        assert_eq!(shown("rediss://a%20b:pw@[::1]/0").as_deref(), Some("rediss://a%20b@[::1]:6379"));
        assert_eq!(shown("unix:///a%20b?pass=pw&user=ann").as_deref(), Some("unix:///a%20b?user=ann"));
        // Each of these would take the start of the password for a port.
        for url in ["redis://ann:12#pw@host", "redis://ann:12?pw@host", "redis://ann:12/pw@host"] {
            assert_eq!(shown(url), None);
        }
    }
}
