//! Explains why a certificate was refused, which the TLS library says only in its own terms.

/// What to do about a server's certificate that was refused with `message`, if that is known.
/// `flag` is the one that names the authority to trust.
pub fn certificate_advice(message: &str, flag: &str) -> Option<String> {
    if message.contains("CaUsedAsEndEntity") {
        Some("the server shows a self-signed authority's certificate as its own. Give it one that this authority has signed, or make it with basicConstraints=critical,CA:FALSE".into())
    } else if message.contains("UnknownIssuer") || message.contains("BadSignature") {
        Some(format!(
            "the server's certificate is self-signed, or from an authority that is not trusted here. Name the authority with {flag}"
        ))
    } else if message.contains("native certs") {
        Some(format!(
            "this system has no CA certificates. Install them, or name the authority with {flag}"
        ))
    } else {
        None
    }
}

/// `message`, followed by the [`certificate_advice`] for it if there is any.
pub(crate) fn with_certificate_advice(message: String) -> String {
    match certificate_advice(&message, "--tls-ca") {
        Some(advice) => format!("{message}: {advice}"),
        None => message,
    }
}
