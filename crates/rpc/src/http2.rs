//! The HTTP/2 windows and limits. h2 ends a connection that looks like a flood, and with its
//! defaults an ordinary stall looks like one. The figures of h2 are from its source, version 0.4.21.

use tonic::transport::{Endpoint, Server};

use crate::timeouts::{CLIENT_PING_INTERVAL, CLIENT_PING_TIMEOUT};

/// The write streams that one server admits.
pub const MAX_WRITE_STREAMS: usize = 256;
/// The calls that one connection may have open.
const MAX_CALLS: u32 = 1024;

/// The largest that HTTP/2 allows. Streams that wait then never use it up and block the others,
/// and their own windows bound the memory.
const CONNECTION_WINDOW_BYTES: u32 = (1 << 31) - 1;
/// What a caller of the public API may send ahead on one stream.
const PUBLIC_STREAM_WINDOW_BYTES: u32 = 160 << 10;
/// A store reads every request at once, so no frames pile up in this window.
const STORE_STREAM_WINDOW_BYTES: u32 = 1 << 20;
/// The largest frame between roles. Each frame takes a system call, and HTTP/2's default is 16 KiB.
const STORE_FRAME_BYTES: u32 = 256 << 10;

/// h2 charges each unread DATA frame what it lacks of this size. It ends the connection with
/// `too_many_data_frames` when the charges exceed half the connection's window.
const H2_FRAME_CHARGE_BYTES: u32 = 256;
/// The smallest request with an event: gRPC's prefix, and an `add_user` with an id of one byte.
const MIN_REQUEST_BYTES: u32 = 10;

// All write streams may wait on one connection, each with its window full of the smallest requests.
const _: () = assert!(
    MAX_WRITE_STREAMS as u32
        * (PUBLIC_STREAM_WINDOW_BYTES / MIN_REQUEST_BYTES)
        * (H2_FRAME_CHARGE_BYTES - MIN_REQUEST_BYTES)
        < CONNECTION_WINDOW_BYTES / 2
);

/// The calls that a caller may start and abandon while the server stalls. Beyond them, h2 ends the
/// connection with `too_many_resets`. Its default is 20.
const MAX_ABANDONED_CALLS: usize = 16 * MAX_CALLS as usize;

/// Who calls a server.
#[derive(Clone, Copy)]
pub enum Callers {
    /// Clients of the public API.
    Public,
    /// The other roles of a cluster.
    Roles,
}

/// Sets the windows and limits of a server, and makes it notice dead clients within a minute.
pub fn configure_server(server: Server, callers: Callers) -> Server {
    server
        .http2_keepalive_interval(Some(CLIENT_PING_INTERVAL))
        .http2_keepalive_timeout(Some(CLIENT_PING_TIMEOUT))
        .max_concurrent_streams(MAX_CALLS)
        .http2_max_pending_accept_reset_streams(Some(MAX_ABANDONED_CALLS))
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .max_frame_size(matches!(callers, Callers::Roles).then_some(STORE_FRAME_BYTES))
        .initial_stream_window_size(match callers {
            Callers::Public => PUBLIC_STREAM_WINDOW_BYTES,
            Callers::Roles => STORE_STREAM_WINDOW_BYTES,
        })
}

/// A client is charged for small frames too, among them the answer to every abandoned call.
pub(crate) fn configure_client(endpoint: Endpoint) -> Endpoint {
    endpoint
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .max_frame_size(STORE_FRAME_BYTES)
}
