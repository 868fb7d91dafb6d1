//! Serves the page. Its files are in `crates/server/page`, and are built into the binary.

use axum::{
    Router,
    http::header::{
        CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY,
        X_CONTENT_TYPE_OPTIONS,
    },
    routing::get,
};

/// The page loads only its own files, calls only its own server, and stands in no frame. Trusted
/// Types forbid every way to make markup or a script from a string.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! files {
    ($($name:literal),* $(,)?) => {
        [$(($name, include_str!(concat!("../../page/", $name)))),*]
    };
}

pub(super) fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let files = files![
        "index.html",
        "icon.svg",
        "style.css",
        "actions.js",
        "api.js",
        "dom.js",
        "drawing.js",
        "lists.js",
        "main.js",
        "overview.js",
        "paths.js",
        "recommendations.js",
        "status.js",
        "user.js",
        "welcome.js",
        "words.js",
    ];
    files.into_iter().fold(Router::new(), |router, (name, text)| {
        let (path, content_type) = match name.rsplit('.').next() {
            Some("html") => ("/".into(), "text/html; charset=utf-8"),
            Some("svg") => (format!("/{name}"), "image/svg+xml"),
            Some("css") => (format!("/{name}"), "text/css; charset=utf-8"),
            _ => (format!("/{name}"), "text/javascript; charset=utf-8"),
        };
        let headers = [
            (CONTENT_TYPE, content_type),
            (CONTENT_SECURITY_POLICY, POLICY),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (REFERRER_POLICY, "no-referrer"),
            (CACHE_CONTROL, "no-cache"),
        ];
        router.route(&path, get((headers, text)))
    })
}
