//! Opens a connection to PostgreSQL: the socket, TLS, and the password.

use anyhow::{Context, Result, bail, ensure};
use liverank_rpc::timeouts::DATABASE_KEEPALIVE_IDLE;
use pgwire_replication::{
    auth::ScramClient,
    protocol::{
        framing::{
            MessageReader, write_password_message, write_ssl_request, write_startup_message,
        },
        parse_auth_request,
    },
};
use socket2::{SockRef, TcpKeepalive};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite},
    net::{TcpStream, UnixStream},
};

use super::{
    address::{Address, SslMode},
    error::DatabaseError,
    tls,
};

const PROTOCOL_3: i32 = 3 << 16;
/// The same in the copy and in the stream, so that a value has one text. No setting of the role may
/// cut a long copy short, or hide rows from it.
const SETTINGS: [(&str, &str); 8] = [
    ("application_name", "liverank"),
    ("client_encoding", "UTF8"),
    ("DateStyle", "ISO"),
    ("TimeZone", "UTC"),
    ("extra_float_digits", "3"),
    ("statement_timeout", "0"),
    ("idle_session_timeout", "0"),
    ("row_security", "off"),
];

// The codes of an authentication request.
const ACCEPTED: i32 = 0;
const CLEARTEXT_PASSWORD: i32 = 3;
const SASL: i32 = 10;
const SASL_CONTINUE: i32 = 11;
const SASL_FINAL: i32 = 12;

pub(super) trait Socket: AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send> Socket for S {}

/// Returns the socket once the server has accepted the user.
pub(super) async fn log_in(address: &Address, for_replication: bool) -> Result<Box<dyn Socket>> {
    let (mut socket, is_private) = open(address).await?;
    let mut parameters = vec![("user", &*address.user), ("database", &address.database)];
    parameters
        .extend(SETTINGS.into_iter().chain(for_replication.then_some(("replication", "database"))));
    write_startup_message(&mut socket, PROTOCOL_3, &parameters).await?;
    let password = || address.password.as_deref().context("it asks for a password; set PGPASSWORD");
    loop {
        match next_request(&mut socket).await?.0 {
            ACCEPTED => return Ok(socket),
            CLEARTEXT_PASSWORD if !is_private => {
                bail!("it asks for the password in clear, without TLS")
            }
            CLEARTEXT_PASSWORD => {
                write_password_message(&mut socket, format!("{}\0", password()?).as_bytes()).await?
            }
            SASL => scram(&mut socket, password()?).await?,
            _ => bail!(
                "it asks for MD5 or another way to log in than SCRAM; set the password again, with password_encryption = 'scram-sha-256'"
            ),
        }
    }
}

/// Also returns whether nobody on the way can read the socket.
async fn open(address: &Address) -> Result<(Box<dyn Socket>, bool)> {
    let Address { host, port, ssl_mode, .. } = address;
    if host.starts_with('/') {
        return Ok((Box::new(UnixStream::connect(format!("{host}/.s.PGSQL.{port}")).await?), true));
    }
    let mut stream = TcpStream::connect((&**host, *port)).await?;
    stream.set_nodelay(true)?;
    let keepalive = TcpKeepalive::new()
        .with_time(DATABASE_KEEPALIVE_IDLE)
        .with_interval(DATABASE_KEEPALIVE_IDLE);
    SockRef::from(&stream).set_tcp_keepalive(&keepalive)?;
    if *ssl_mode != SslMode::Disable {
        write_ssl_request(&mut stream).await?;
        if stream.read_u8().await? == b'S' {
            return Ok((Box::new(tls::connect(address, stream).await?), true));
        }
        ensure!(*ssl_mode == SslMode::Prefer, "it does not offer TLS, which sslmode requires");
    }
    Ok((Box::new(stream), false))
}

/// The code of the next authentication request, and its text.
async fn next_request(socket: &mut impl Socket) -> Result<(i32, String)> {
    let message = MessageReader::new().with_max_message_size(1 << 16).read(socket).await?;
    if message.is_error() {
        bail!(DatabaseError::parse(&message.payload));
    }
    ensure!(message.is_auth_request(), "it does not answer as PostgreSQL does");
    let (code, text) = parse_auth_request(&message.payload)?;
    Ok((code, String::from_utf8_lossy(text).into_owned()))
}

async fn scram(socket: &mut impl Socket, password: &str) -> Result<()> {
    // The server takes the user from the first message.
    let client = ScramClient::new("");
    let length = u32::try_from(client.client_first.len())?.to_be_bytes();
    let first = [b"SCRAM-SHA-256\0", &length[..], client.client_first.as_bytes()].concat();
    write_password_message(socket, &first).await?;
    let (SASL_CONTINUE, challenge) = next_request(socket).await? else {
        bail!("it broke off SCRAM")
    };
    let (proof, transcript, salted_password) = client.client_final(password, &challenge)?;
    write_password_message(socket, proof.as_bytes()).await?;
    let (SASL_FINAL, signature) = next_request(socket).await? else { bail!("it broke off SCRAM") };
    Ok(ScramClient::verify_server_final(&signature, &salted_password, &transcript)?)
}
