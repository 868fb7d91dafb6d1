//! Where the database is, and how to log in: the URL of libpq. No error repeats the URL, since it may
//! hold the password.

use std::{env, fmt, path::PathBuf};

use anyhow::{Context, Result, bail, ensure};
use percent_encoding::percent_decode_str;
use url::Url;

const DEFAULT_PORT: u16 = 5432;
const EXPECTED: &str = "--url: expected postgres://USER@HOST:PORT/DATABASE, with any @, /, ? or # in the password written as %40, %2F, %3F or %23";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SslMode {
    Disable,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

pub(super) struct Address {
    /// A name, an IP address, or the folder of a Unix socket.
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) user: String,
    pub(super) password: Option<String>,
    pub(super) database: String,
    pub(super) ssl_mode: SslMode,
    /// Without it, the system's authorities are trusted.
    pub(super) authority: Option<PathBuf>,
    pub(super) certificate: Option<PathBuf>,
    pub(super) key: Option<PathBuf>,
}

impl Address {
    pub(super) fn parse(text: &str) -> Result<Self> {
        let url =
            Url::parse(text).ok().filter(|url| matches!(url.scheme(), "postgres" | "postgresql"));
        // An @ beyond the host is the end of a password that has been cut in two.
        let url = url
            .filter(|url| url.fragment().is_none() && !url.path().contains('@'))
            .context(EXPECTED)?;
        ensure!(!url.query_pairs().any(|(key, _)| key.contains('@')), EXPECTED);
        let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let mut address = Self {
            host: decode(url.host_str().unwrap_or("localhost").trim_matches(['[', ']'])),
            port: url.port().unwrap_or(DEFAULT_PORT),
            user: decode(url.username()),
            password: url.password().map(decode).or(env::var("PGPASSWORD").ok()),
            database: decode(url.path().trim_start_matches('/')),
            ssl_mode: SslMode::Prefer,
            authority: None,
            certificate: None,
            key: None,
        };
        for (key, value) in
            url.query().unwrap_or_default().split('&').filter_map(|pair| pair.split_once('='))
        {
            address.set(key, decode(value))?;
        }
        ensure!(!address.user.is_empty(), EXPECTED);
        ensure!(
            address.certificate.is_some() == address.key.is_some(),
            "--url: sslcert and sslkey go together"
        );
        if address.database.is_empty() {
            address.database.clone_from(&address.user);
        }
        Ok(address)
    }

    fn set(&mut self, key: &str, value: String) -> Result<()> {
        match (key, &*value) {
            ("host", _) => self.host = value,
            ("port", _) => self.port = value.parse().context("--url: port")?,
            ("user", _) => self.user = value,
            ("password", _) => self.password = Some(value),
            ("dbname", _) => self.database = value,
            ("sslmode", "disable") => self.ssl_mode = SslMode::Disable,
            ("sslmode", "allow" | "prefer") => self.ssl_mode = SslMode::Prefer,
            ("sslmode", "require") => self.ssl_mode = SslMode::Require,
            ("sslmode", "verify-ca") => self.ssl_mode = SslMode::VerifyCa,
            ("sslmode", "verify-full") => self.ssl_mode = SslMode::VerifyFull,
            ("sslmode", _) => {
                bail!("--url: sslmode is disable, prefer, require, verify-ca or verify-full")
            }
            ("sslrootcert", "system") => self.ssl_mode = SslMode::VerifyFull,
            ("sslrootcert", _) => self.authority = Some(value.into()),
            ("sslcert", _) => self.certificate = Some(value.into()),
            ("sslkey", _) => self.key = Some(value.into()),
            // The last three are Prisma's.
            ("application_name" | "connect_timeout" | "connection_limit" | "pool_timeout", _)
            | ("schema", "public") => {}
            _ => bail!("--url: the parameter {key:?} is not supported; leave it out"),
        }
        Ok(())
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PostgreSQL at {}:{}", self.host, self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_are_decoded_and_no_error_holds_the_password() {
        let address = Address::parse("postgresql://a%20b:p%40+@[::1]:6/d?sslmode=require").unwrap();
        assert_eq!(
            (&*address.user, address.password.as_deref(), &*address.host),
            ("a b", Some("p@+"), "::1")
        );
        assert_eq!(Address::parse("postgres:///d?host=/run/pg&user=u").unwrap().host, "/run/pg");
        for password in ["12/secret", "12?secret", "12#secret", "x/secret"] {
            let error = Address::parse(&format!("postgres://u:{password}@host/d")).err().unwrap();
            assert_eq!(format!("{error:#}"), EXPECTED);
        }
    }
}
