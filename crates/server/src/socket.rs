//! Closes connections that fall silent.
//!
//! HTTP/2 pings begin only after the handshake, so they cannot end a connection that never completes
//! it. After the handshake a live client answers pings, and so is never silent for long.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    time::{Instant, Sleep},
};
use tonic::transport::server::{Connected, TcpConnectInfo};

/// An accepted connection, whose reads fail after too long a silence.
pub(crate) struct Socket<S> {
    stream: S,
    peer: TcpConnectInfo,
    max_silence: Duration,
    deadline: Instant,
    /// It may fire before `deadline`, and is then set again. That is cheaper than at every read.
    timer: Pin<Box<Sleep>>,
}

impl<S> Socket<S> {
    pub(crate) fn new(
        stream: S,
        peer: TcpConnectInfo,
        first_byte_timeout: Duration,
        max_silence: Duration,
    ) -> Self {
        let deadline = Instant::now() + first_byte_timeout;
        Self {
            stream,
            peer,
            max_silence,
            deadline,
            timer: Box::pin(tokio::time::sleep_until(deadline)),
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Socket<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = &mut *self;
        if let Poll::Ready(outcome) = Pin::new(&mut this.stream).poll_read(context, buffer) {
            this.deadline = Instant::now() + this.max_silence;
            return Poll::Ready(outcome);
        }
        loop {
            ready!(this.timer.as_mut().poll(context));
            if this.timer.deadline() >= this.deadline {
                return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
            }
            this.timer.as_mut().reset(this.deadline);
        }
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Socket<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

impl<S> Connected for Socket<S> {
    type ConnectInfo = TcpConnectInfo;

    fn connect_info(&self) -> TcpConnectInfo {
        self.peer.clone()
    }
}

#[cfg(test)]
mod tests {
    use tokio::{
        io::{AsyncReadExt, AsyncWriteExt},
        net::{TcpListener, TcpStream},
    };

    use super::*;

    #[tokio::test]
    async fn a_client_that_falls_silent_after_its_first_byte_times_out() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        client.write_all(b"P").await.unwrap();
        let (stream, _) = listener.accept().await.unwrap();
        stream.readable().await.unwrap();
        let (started, max_silence) = (Instant::now(), Duration::from_millis(50));
        let peer = stream.connect_info();
        let mut socket = Socket::new(stream, peer, Duration::ZERO, max_silence);
        assert_eq!(socket.read_u8().await.unwrap(), b'P');
        assert_eq!(socket.read_u8().await.unwrap_err().kind(), io::ErrorKind::TimedOut);
        assert!(started.elapsed() >= max_silence);
    }
}
