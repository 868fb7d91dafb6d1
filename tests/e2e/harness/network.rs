//! Relays between the processes of one test, so that a process can be cut off. What is sent during
//! a cut arrives after it, as on a real network, and so both a request and its retry may arrive.

use std::sync::Arc;

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{OwnedReadHalf, OwnedWriteHalf},
    },
    sync::watch,
};

use super::ports::free_address;

/// Holds the current cut: one process, which loses all its links, or the two ends of one link.
#[derive(Clone, Default)]
pub(crate) struct Network(Arc<watch::Sender<Option<Vec<String>>>>);

impl Network {
    /// Cuts every link of one process. A cut replaces the previous one.
    pub(crate) fn cut_off(&self, name: &str) {
        self.0.send_replace(Some(vec![name.to_owned()]));
    }

    pub(crate) fn heal(&self) {
        self.0.send_replace(None);
    }

    pub(crate) fn cut_between(&self, one: &str, other: &str) {
        self.0.send_replace(Some(vec![one.to_owned(), other.to_owned()]));
    }

    /// The address at which `from` reaches `to`, whose own address is `target`.
    pub(crate) fn relay(&self, from: &str, to: &str, target: &str) -> String {
        let address = free_address();
        let listener = std::net::TcpListener::bind(&address).unwrap();
        listener.set_nonblocking(true).unwrap();
        let listener = TcpListener::from_std(listener).unwrap();
        let (network, ends, target) =
            (self.clone(), [from, to].map(str::to_owned), target.to_owned());
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let Ok(server) = TcpStream::connect(&target).await else { continue };
                let [(client_in, client_out), (server_in, server_out)] =
                    [client, server].map(|socket| {
                        _ = socket.set_nodelay(true);
                        socket.into_split()
                    });
                tokio::spawn(network.clone().forward(ends.clone(), client_in, server_out));
                tokio::spawn(network.clone().forward(ends.clone(), server_in, client_out));
            }
        });
        address
    }

    async fn forward(self, ends: [String; 2], mut from: OwnedReadHalf, mut to: OwnedWriteHalf) {
        let (mut buffer, mut cut) = (vec![0; 1 << 16], self.0.subscribe());
        loop {
            let length = from.read(&mut buffer).await.unwrap_or(0);
            _ = cut
                .wait_for(|cut| {
                    cut.as_ref().is_none_or(|names| !names.iter().all(|name| ends.contains(name)))
                })
                .await;
            if length == 0 || to.write_all(&buffer[..length]).await.is_err() {
                return;
            }
        }
    }
}
