//! TLS to PostgreSQL, which checks as much of the certificate as `sslmode` asks.

use std::sync::Arc;

use anyhow::{Context, Result};
use tokio::net::TcpStream;
use tokio_rustls::{
    TlsConnector,
    client::TlsStream,
    rustls::{
        self, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
        client::{
            danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
            verify_server_cert_signed_by_trust_anchor, verify_server_name,
        },
        crypto::{self, WebPkiSupportedAlgorithms, ring},
        pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
        server::ParsedCertificate,
    },
};

use super::address::{Address, SslMode};

pub(super) async fn connect(address: &Address, stream: TcpStream) -> Result<TlsStream<TcpStream>> {
    #[expect(
        deprecated,
        reason = "ring has no post-quantum key exchange, but it is what gRPC uses here"
    )]
    let provider = Arc::new(ring::default_provider());
    // As in libpq, naming an authority turns the check on.
    let is_checked = address.ssl_mode >= SslMode::VerifyCa || address.authority.is_some();
    let verifier = Verifier {
        authorities: is_checked.then(|| authorities(address)).transpose()?,
        checks_name: address.ssl_mode == SslMode::VerifyFull,
        algorithms: provider.signature_verification_algorithms,
    };
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
    let config = match address.certificate.as_ref().zip(address.key.as_ref()) {
        None => builder.with_no_client_auth(),
        Some((certificate, key)) => {
            let chain = CertificateDer::pem_file_iter(certificate)
                .and_then(Iterator::collect)
                .context("sslcert")?;
            builder.with_client_auth_cert(
                chain,
                PrivateKeyDer::from_pem_file(key).context("sslkey")?,
            )?
        }
    };
    let name = ServerName::try_from(address.host.clone())?;
    Ok(TlsConnector::from(Arc::new(config)).connect(name, stream).await?)
}

fn authorities(address: &Address) -> Result<RootCertStore> {
    let certificates: Vec<_> = match &address.authority {
        Some(file) => CertificateDer::pem_file_iter(file)
            .and_then(Iterator::collect)
            .context("sslrootcert")?,
        None => rustls_native_certs::load_native_certs().certs,
    };
    let mut authorities = RootCertStore::empty();
    authorities.add_parsable_certificates(certificates);
    Ok(authorities)
}

/// rustls makes each check. This only chooses which of them are made.
#[derive(Debug)]
struct Verifier {
    authorities: Option<RootCertStore>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

type Verdict<T> = Result<T, rustls::Error>;

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Verdict<ServerCertVerified> {
        if let Some(authorities) = &self.authorities {
            let certificate = ParsedCertificate::try_from(certificate)?;
            verify_server_cert_signed_by_trust_anchor(
                &certificate,
                authorities,
                intermediates,
                now,
                self.algorithms.all,
            )?;
            if self.checks_name {
                verify_server_name(&certificate, name)?;
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
