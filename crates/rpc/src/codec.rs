//! A protobuf codec that differs from tonic's in two ways: a malformed message is `InvalidArgument`
//! instead of `Internal`, and a message with too many items is refused before it is decoded.

use std::marker::PhantomData;

use liverank_model::Reason;
use prost::{
    DecodeError, Message,
    bytes::Buf,
    encoding::{DecodeContext, decode_key, skip_field},
};
use tonic::{
    Status,
    codec::{DecodeBuf, Decoder, EncodeBuf, Encoder},
};

use crate::status::to_status;

/// The most top-level fields in a message, set above every limit of the API. The bound is needed
/// because an item of two bytes on the wire can take a hundred in memory.
const MAX_ITEMS: usize = 1 << 18;

pub(crate) struct Codec<Sent, Received>(PhantomData<fn(Sent) -> Received>);

impl<S, R> Default for Codec<S, R> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<S: Message + 'static, R: Message + Default + 'static> tonic::codec::Codec for Codec<S, R> {
    type Encode = S;
    type Decode = R;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self::default()
    }

    fn decoder(&mut self) -> Self {
        Self::default()
    }
}

impl<S: Message, R> Encoder for Codec<S, R> {
    type Item = S;
    type Error = Status;

    fn encode(&mut self, message: S, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.reserve(message.encoded_len());
        message
            .encode(buffer)
            .map_err(|error| to_status(Reason::Internal.because(error.to_string())))
    }
}

impl<S, R: Message + Default> Decoder for Codec<S, R> {
    type Item = R;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<R>, Status> {
        let bytes = buffer.copy_to_bytes(buffer.remaining());
        let refuse = |cause: String| to_status(Reason::InvalidArgument.because(cause));
        // An item takes at least two bytes, so a short message need not be counted.
        if bytes.len() > 2 * MAX_ITEMS && count_items(&bytes).is_ok_and(|items| items > MAX_ITEMS) {
            return Err(refuse(format!(
                "the request has over {MAX_ITEMS} events, users or other items, which is above every maximum"
            )));
        }
        R::decode(&bytes[..]).map(Some).map_err(|error| refuse(error.to_string()))
    }
}

/// Counts the top-level fields of a message, stopping once there are more than [`MAX_ITEMS`].
fn count_items(mut message: &[u8]) -> Result<usize, DecodeError> {
    let mut items = 0;
    while !message.is_empty() && items <= MAX_ITEMS {
        let (tag, wire_type) = decode_key(&mut message)?;
        skip_field(wire_type, tag, &mut message, DecodeContext::default())?;
        items += 1;
    }
    Ok(items)
}
