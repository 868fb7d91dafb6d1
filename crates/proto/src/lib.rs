//! The gRPC API of liverank. [`v1`] holds the clients and messages of the public API, and is all
//! that this crate offers to other programs; the hidden rest serves the `liverank` binary.

#[allow(missing_docs, clippy::all)]
mod generated {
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

pub use generated::v1;
#[doc(hidden)]
pub use generated::{internal::v1 as internal, storage::v1 as storage};

mod codec;
#[doc(hidden)]
pub mod convert;
mod memory;
#[doc(hidden)]
pub mod scatter;
#[doc(hidden)]
pub mod status;
#[doc(hidden)]
pub mod store;
#[doc(hidden)]
pub mod transport;
