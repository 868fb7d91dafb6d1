//! Tokens and certificates, read from files or the environment. No flag takes a token, since other
//! users of the machine can see a command line.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use liverank_rpc::transport::Dialer;
use tonic::transport::{Certificate, Identity};

/// The credentials that a process presents when it calls another.
#[derive(clap::Args)]
#[command(next_help_heading = "Access")]
pub(crate) struct Credentials {
    /// A file with the bearer token to send; or put the token in LIVERANK_TOKEN
    #[arg(long, env = "LIVERANK_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Call with TLS, and trust this certificate authority (PEM)
    #[arg(long, env = "LIVERANK_TLS_CA", value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// This process's certificate chain (PEM). A server with one serves TLS alone
    #[arg(long, env = "LIVERANK_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key (PEM)
    #[arg(long, env = "LIVERANK_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

impl Credentials {
    /// The certificates and the key, as PEM.
    pub(crate) fn identity(&self) -> Result<Option<(String, String)>> {
        let Some((certificate, key)) = self.tls_cert.as_ref().zip(self.tls_key.as_ref()) else {
            return Ok(None);
        };
        Ok(Some((read_pem(certificate)?, read_pem(key)?)))
    }

    /// `fallback` is the token to send if none is given.
    pub(crate) fn dialer(&self, fallback: Option<&String>) -> Result<Dialer> {
        let tokens = tokens(self.token_file.as_deref(), "LIVERANK_TOKEN")?;
        let authority = self.tls_ca.as_deref().map(authority).transpose()?;
        Ok(Dialer::new(
            tokens.first().or(fallback).map(String::as_str),
            authority,
            self.identity()?.map(|(certificates, key)| Identity::from_pem(certificates, key)),
        )?)
    }
}

fn authority(path: &Path) -> Result<Certificate> {
    read_pem(path).map(Certificate::from_pem)
}

pub(crate) fn read_pem(path: &Path) -> Result<String> {
    let text = fs::read_to_string(path).with_context(|| path.display().to_string())?;
    ensure!(text.contains("-----BEGIN "), "{}: it is no PEM file", path.display());
    Ok(text)
}

/// The tokens in `file`, or else in the environment `variable`, one per line. An empty source is an
/// error, since it would leave a server open that was meant to be protected.
pub(crate) fn tokens(file: Option<&Path>, variable: &str) -> Result<Vec<String>> {
    let (source, text) = match (file, env::var_os(variable)) {
        (Some(file), _) => (file.display().to_string(), fs::read_to_string(file)),
        (None, Some(value)) => (variable.to_owned(), Ok(value.to_string_lossy().into_owned())),
        (None, None) => return Ok(Vec::new()),
    };
    let text = text.with_context(|| source.clone())?;
    let tokens: Vec<_> =
        text.lines().map(str::trim).filter(|line| !line.is_empty()).map(str::to_owned).collect();
    ensure!(!tokens.is_empty(), "{source}: it holds no token");
    let is_printable = |token: &String| token.bytes().all(|byte| byte.is_ascii_graphic());
    ensure!(tokens.iter().all(is_printable), "{source}: a token is printable ASCII without spaces");
    Ok(tokens)
}
