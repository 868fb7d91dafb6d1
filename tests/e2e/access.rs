//! Tokens and TLS, on the public API, between the roles, and to NATS.

use std::{fs, process::Command};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use liverank_rpc::{internal::FILE_DESCRIPTOR_SET, transport::Dialer};
use prost_reflect::DescriptorPool;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use serde_json::json;
use tempfile::TempDir;
use tonic::{Code, body::Body};

use crate::harness::*;

const WRITE_TOKEN: &str = "write-secret";
const READ_TOKEN: &str = "read-secret";

fn liverank_with_tokens(arguments: &str) -> Command {
    let mut command = liverank(&format!("{arguments} --log-level trace"));
    command
        .env("LIVERANK_WRITE_TOKEN", format!("older-secret\n{WRITE_TOKEN}"))
        .env("LIVERANK_READ_TOKEN", READ_TOKEN);
    command
}

fn with_token(mut command: Command, token: &str) -> CommandOutput {
    CommandOutput::of(command.env("LIVERANK_TOKEN", token), b"")
}

/// Makes a call with an empty body. Returns its code if the token check refuses it.
async fn auth_error(address: &str, path: &str, token: Option<&str>) -> Option<Code> {
    let api = Api::with_dialer(&Dialer::new(token, None, None).unwrap(), address);
    let response = api.call(path, Body::empty()).await;
    let code = response.headers().get("grpc-status").map(|code| Code::from_bytes(code.as_bytes()));
    assert_ne!(code, Some(Code::Unimplemented), "{path}");
    code.filter(|code| matches!(code, Code::Unauthenticated | Code::PermissionDenied))
}

#[tokio::test]
async fn every_call_of_every_role_refuses_a_missing_wrong_or_read_only_token() {
    let Some(mut cluster) = Cluster::new(1, false) else { return };
    cluster.start_nats("");
    let (nats, folder) = (cluster.nats_urls("test"), cluster.folder_of("social"));
    let social = Process::listen(liverank_with_tokens(&format!(
        "social-store --nats {nats} --data-dir {}",
        folder.display()
    )));
    let stores = format!("--social-store {}", social.address);
    let pagerank = Process::listen(liverank_with_tokens(&format!("pagerank-store {stores}")));
    let mut query = Process::listen(liverank_with_tokens(&format!(
        "query --nats {nats} {stores} --pagerank-store {}",
        pagerank.address
    )));
    let folder = cluster.folder_of("serve");
    let mut serve =
        Process::listen(liverank_with_tokens(&format!("serve --data-dir {}", folder.display())));
    tokio::join!(query.ready(), serve.ready());

    let mut pool = DescriptorPool::decode(FILE_DESCRIPTOR_SET).unwrap();
    pool.decode_file_descriptor_set(tonic_reflection::pb::v1::FILE_DESCRIPTOR_SET).unwrap();
    pool.decode_file_descriptor_set(tonic_reflection::pb::v1alpha::FILE_DESCRIPTOR_SET).unwrap();
    let mut calls = 0;
    for service in pool.services() {
        let roles = match service.name() {
            "SocialStoreService" => vec![&social],
            "PagerankStoreService" => vec![&pagerank],
            "ServerReflection" => vec![&social, &pagerank, &query, &serve],
            _ => vec![&query, &serve],
        };
        for (role, method) in
            roles.iter().flat_map(|role| service.methods().map(move |m| (role, m)))
        {
            let path = format!("/{}/{}", service.full_name(), method.name());
            let needs_write = method.name().contains("Write") || path.contains("internal");
            for (token, expected) in [
                (None, Some(Code::Unauthenticated)),
                (Some("write-secre"), Some(Code::Unauthenticated)),
                (Some(READ_TOKEN), needs_write.then_some(Code::PermissionDenied)),
                (Some(WRITE_TOKEN), None),
            ] {
                assert_eq!(
                    auth_error(&role.address, &path, token).await,
                    expected,
                    "{path} with {token:?}"
                );
            }
            calls += 1;
        }
    }
    assert_eq!(calls, 21 + 2 * 10 + 4 * 2);

    let command = |arguments| liverank(&format!("{arguments} --server {}", query.address));
    assert_contains(&query.api().run("top").failure(), "LIVERANK_TOKEN");
    assert_contains(
        &with_token(command("follow a b"), READ_TOKEN).failure(),
        "needs a write token",
    );
    with_token(command("follow a b"), WRITE_TOKEN).success();
    assert_contains(&with_token(command("top"), READ_TOKEN).success(), "b ");
    let stranger =
        Process::listen(liverank(&format!("pagerank-store {stores}"))).wait_for_failure().await;
    assert_contains(&stranger, "no bearer token");
    assert!([&social, &pagerank, &query, &serve].iter().all(|role| !role.log().contains("secre")));
    let help = CommandOutput::of(
        liverank_with_tokens("query --help").env("LIVERANK_NATS", "nats://secret@n"),
        b"",
    );
    assert!(!help.success().contains("secret"));
}

#[tokio::test]
async fn an_open_address_beyond_loopback_gets_a_warning_and_an_empty_token_is_refused() {
    let folder = TempDir::new().unwrap();
    let (token, empty) = (folder.path().join("token"), folder.path().join("empty"));
    fs::write(&token, "abc\n").unwrap();
    fs::write(&empty, "\n").unwrap();
    let log = async |host: &str, flags: &str| {
        let port = free_ports(1);
        let command = serve_in(folder.path(), &format!("--listen {host}:{port} {flags}"));
        let mut server = Process::spawn(command, &format!("127.0.0.1:{port}"));
        server.ready().await;
        server.log()
    };
    assert_contains(&log("0.0.0.0", "").await, "anyone who can reach this address");
    assert!(!log("127.0.0.1", "").await.contains("WARN"));
    assert!(
        !log("0.0.0.0", &format!("--write-token-file {}", token.display())).await.contains("WARN")
    );
    let refused = serve_in(folder.path(), &format!("--read-token-file {}", empty.display()));
    assert_contains(&Process::listen(refused).wait_for_failure().await, "holds no token");
    assert_contains(&run("serve --help").success(), "127.0.0.1:50051]");
}

/// A folder with `ca.pem`, and `cert.pem` and `key.pem` for 127.0.0.1.
fn certificate_authority() -> TempDir {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "test authority");
    let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    let (key, folder) = (KeyPair::generate().unwrap(), TempDir::new().unwrap());
    let certificate =
        CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &issuer).unwrap();
    for (name, pem) in [
        ("ca.pem", issuer.pem()),
        ("cert.pem", certificate.pem()),
        ("key.pem", key.serialize_pem()),
    ] {
        fs::write(folder.path().join(name), pem).unwrap();
    }
    folder
}

#[tokio::test]
async fn a_cluster_runs_on_mutual_tls_with_a_nats_password() {
    let Some(mut cluster) = Cluster::new(1, false) else { return };
    let (ours, theirs) = (certificate_authority(), certificate_authority());
    let [ours, theirs] = [&ours, &theirs].map(|folder| folder.path().display());
    cluster.start_nats(&format!(
        "authorization {{ user: liverank, password: \"p@ss-secret\" }}\n\
         tls {{ cert_file: \"{ours}/cert.pem\", key_file: \"{ours}/key.pem\", ca_file: \"{ours}/ca.pem\", verify: true }}"
    ));
    let nats_address = cluster.address("nats-0");
    let nats = |password| {
        format!(
            "--nats nats://liverank:{password}@{nats_address} --nats-tls-ca {ours}/ca.pem --nats-tls-cert {ours}/cert.pem --nats-tls-key {ours}/key.pem"
        )
    };
    let identity = |folder| format!("--tls-cert {folder}/cert.pem --tls-key {folder}/key.pem");
    let (trust, right) = (format!("--tls-ca {ours}/ca.pem"), nats("p%40ss-secret"));
    let tls = format!("{trust} {} --log-level trace", identity(&ours));
    let mutual = format!("{tls} --tls-client-ca {ours}/ca.pem");
    let social = Process::listen(liverank(&format!(
        "social-store {right} {mutual} --data-dir {}",
        cluster.folder_of("s").display()
    )));
    let pagerank = Process::listen(liverank(&format!(
        "pagerank-store --social-store {} {mutual}",
        social.address
    )));
    let stores = format!("--social-store {} --pagerank-store {}", social.address, pagerank.address);
    let query = Process::listen(liverank(&format!("query {right} {stores} {tls}")));

    let (api, store) = (query.api(), social.api());
    api.run(&format!("health --wait 2m {trust}")).success();
    api.run(&format!("follow a b {trust}")).success();
    assert_contains(&api.run(&format!("top {trust}")).success(), "b ");
    assert_contains(&api.run("top").failure(), "--tls-ca");
    assert_contains(
        &api.run(&format!("top --tls-ca {theirs}/ca.pem")).failure(),
        "not trusted here",
    );
    if let Some(curl) = find_tool("curl") {
        for version in ["1.1", "2"] {
            let call = |path: &str, flags: &str| {
                let common =
                    format!("--http{version} --cacert {ours}/ca.pem -sSw %{{http_version}}");
                let mut command = Command::new(&curl);
                command.args(common.split(' ').chain(flags.split_whitespace()));
                CommandOutput::of(command.arg(format!("https://{}/{path}", query.address)), b"")
                    .success()
            };
            assert_eq!(call("healthz", ""), format!("SERVING\n{version}"));
            let top = call("liverank.v1.RankService/ListTop", "--json {}");
            assert_contains(&top, r#"{"scores":[{"user":"b","#);
            let forged = "-d x -H Content-Type: -H Origin:https://evil.example";
            assert_contains(&call("liverank.v1.GraphService/Write", forged), "needs the header");
            assert_contains(&call("", ""), "<title>liverank</title>");
            assert_contains(&call("", "-H Host:evil.example"), "--allow-host");
        }
    }
    store.run(&format!("health {trust} {}", identity(&ours))).success();
    store.run(&format!("health {trust} {}", identity(&theirs))).failure();
    store.run(&format!("health {trust}")).failure();

    let refusal = Process::listen(liverank(&format!("query {} {stores}", nats("wrong-secret"))))
        .wait_for_failure()
        .await;
    assert_contains(&refusal, "NATS refuses the credentials");
    let distrustful = right.replace(&format!("-ca {ours}"), &format!("-ca {theirs}"));
    let mut distrustful = Process::listen(liverank(&format!("query {distrustful} {stores}")));
    assert_contains(&distrustful.wait_for_failure().await, "Name the authority with --nats-tls-ca");
    assert!(![refusal, social.log(), query.log()].concat().contains("-secret"));
}

/// `openssl req -x509` makes such a certificate by default.
#[tokio::test]
async fn an_authority_that_is_used_as_a_servers_certificate_is_named_as_the_cause() {
    let mut params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let (key, folder) = (KeyPair::generate().unwrap(), TempDir::new().unwrap());
    fs::write(folder.path().join("cert.pem"), params.self_signed(&key).unwrap().pem()).unwrap();
    fs::write(folder.path().join("key.pem"), key.serialize_pem()).unwrap();
    let path = folder.path().display();
    let server = Process::listen(serve_in(
        folder.path(),
        &format!("--tls-cert {path}/cert.pem --tls-key {path}/key.pem"),
    ));
    server.wait_for_log("ready").await;
    let refusal = server.api().run(&format!("health --tls-ca {path}/cert.pem")).failure();
    assert_contains(&refusal, "a self-signed authority's certificate");
}

#[tokio::test]
async fn nats_takes_a_token() {
    let Some(mut cluster) = Cluster::new(1, false) else { return };
    cluster.start_nats("authorization { token: s3cret }");
    assert_contains(
        &cluster.lone_social_store("wrong@", "").wait_for_failure().await,
        "refuses the credentials",
    );
    cluster.lone_social_store("s3cret@", "").ready().await;
}

/// A NATS JWT, by which `issuer` vouches for `subject` as a `kind` with these `claims`.
fn jwt(
    issuer: &nkeys::KeyPair,
    subject: &nkeys::KeyPair,
    kind: &str,
    mut claims: serde_json::Value,
) -> String {
    (claims["type"], claims["version"]) = (kind.into(), 2.into());
    let header = json!({"typ": "JWT", "alg": "ed25519-nkey"});
    let body = json!({"iss": issuer.public_key(), "sub": subject.public_key(), "nats": claims});
    let signed =
        [header, body].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap()))
}

#[tokio::test]
async fn nats_takes_a_credentials_file() {
    let Some(mut cluster) = Cluster::new(1, false) else { return };
    let (operator, user) = (nkeys::KeyPair::new_operator(), nkeys::KeyPair::new_user());
    let [system, account] = [(); 2].map(|()| nkeys::KeyPair::new_account());
    let unlimited = json!({"subs": -1, "data": -1, "payload": -1, "conn": -1, "disk_storage": -1});
    cluster.start_nats(&format!(
        "operator: {}\nsystem_account: {system_key}\nresolver: MEMORY\n\
         resolver_preload: {{ {system_key}: {}, {}: {} }}",
        jwt(&operator, &operator, "operator", json!({})),
        jwt(&operator, &system, "account", json!({})),
        account.public_key(),
        jwt(&operator, &account, "account", json!({"limits": unlimited})),
        system_key = system.public_key(),
    ));
    let file = cluster.folder_of("user.creds");
    let mut start = |content: &str| {
        fs::write(&file, content).unwrap();
        cluster.lone_social_store("", &format!("--nats-credentials {}", file.display()))
    };
    let credentials = |holder: &nkeys::KeyPair| {
        let parts = [
            ("NATS USER JWT", jwt(&account, &user, "user", unlimited.clone())),
            ("USER NKEY SEED", holder.seed().unwrap()),
        ];
        parts
            .map(|(name, text)| format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n"))
            .concat()
    };
    assert_contains(&start("no credentials").wait_for_failure().await, "user.creds");
    let stolen = credentials(&nkeys::KeyPair::new_user());
    assert_contains(&start(&stolen).wait_for_failure().await, "refuses the credentials");
    start(&credentials(&user)).ready().await;
}
