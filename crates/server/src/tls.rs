//! Accepts TLS connections. tonic's own acceptor offers only HTTP/2, and so would turn away every
//! client that asks for HTTP/1.1.

use std::{io, sync::Arc};

use anyhow::{Context, Result};
use liverank_rpc::timeouts::HANDSHAKE_TIMEOUT;
use tokio::net::TcpStream;
use tokio_rustls::{
    TlsAcceptor,
    rustls::{
        RootCertStore, ServerConfig,
        crypto::ring,
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
        server::WebPkiClientVerifier,
    },
    server::TlsStream,
};

/// A server's certificates, as PEM.
pub struct TlsSettings {
    /// Its own, and those that lead from it to an authority.
    pub certificates: String,
    /// The key of its own.
    pub key: String,
    /// With an authority, callers need a certificate from it.
    pub client_authority: Option<String>,
}

#[derive(Clone)]
pub(crate) struct Acceptor(TlsAcceptor);

impl Acceptor {
    pub(crate) fn new(settings: &TlsSettings, accepts_http_1: bool) -> Result<Self> {
        #[expect(
            deprecated,
            reason = "ring has no post-quantum key exchange, but it is what the clients use"
        )]
        let provider = Arc::new(ring::default_provider());
        let verifier = match &settings.client_authority {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(pem) => {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(certificates(pem).context("--tls-client-ca")?);
                let builder =
                    WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
                builder.build().context("--tls-client-ca")?
            }
        };
        let key = PrivateKeyDer::from_pem_slice(settings.key.as_bytes())
            .context("--tls-key has no private key")?;
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(verifier)
            .with_single_cert(certificates(&settings.certificates).context("--tls-cert")?, key)
            .context("--tls-cert and --tls-key")?;
        config.alpn_protocols.push(b"h2".into());
        config.alpn_protocols.extend(accepts_http_1.then(|| b"http/1.1".into()));
        Ok(Self(TlsAcceptor::from(Arc::new(config))))
    }

    /// Runs the handshake on a task of its own.
    pub(crate) async fn accept(self, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        tokio::spawn(tokio::time::timeout(HANDSHAKE_TIMEOUT, self.0.accept(stream))).await??
    }
}

fn certificates(pem: &str) -> Result<Vec<CertificateDer<'static>>> {
    Ok(CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<_, _>>()?)
}
