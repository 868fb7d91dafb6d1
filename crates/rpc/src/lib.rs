//! How the parts of liverank call each other: the generated code, its codec, TLS, and calls to shards
//! and replicas.
//!
//! This crate is a part of the `liverank` binary and offers no API of its own. Other programs use
//! `liverank-proto`.

#[allow(missing_docs, clippy::all)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/method.rs"));

    pub mod v1 {
        //! The public API, generated from `liverank/v1/liverank.proto`.
        tonic::include_proto!("liverank.v1");

        /// The encoded descriptors of the public API and its imports.
        pub const FILE_DESCRIPTOR_SET: &[u8] =
            include_bytes!(concat!(env!("OUT_DIR"), "/public.binpb"));
    }

    pub(crate) mod internal {
        pub mod v1 {
            tonic::include_proto!("liverank.internal.v1");

            pub const FILE_DESCRIPTOR_SET: &[u8] =
                include_bytes!(concat!(env!("OUT_DIR"), "/internal.binpb"));
        }
    }

    pub(crate) mod storage {
        pub mod v1 {
            tonic::include_proto!("liverank.storage.v1");
        }
    }
}

pub use generated::{Method, internal::v1 as internal, storage::v1 as storage, v1};

/// The header of a `GetStatus` response that has the data set's half-life, if there is one.
pub const HALF_LIFE_HEADER: &str = "liverank-half-life";
/// The header that has `read` in every response to a call with a read token.
pub const ACCESS_HEADER: &str = "liverank-access";

mod certificates;
mod codec;
mod connection;
pub mod convert;
pub mod http2;
mod memory;
mod progress;
mod quota;
mod read_ahead;
pub mod scatter;
pub mod status;
pub mod store;
pub mod timeouts;
pub mod transport;
mod worker;

pub use self::{
    certificates::certificate_advice, progress::Progress, quota::Quota, read_ahead::read_ahead,
    worker::Worker,
};
