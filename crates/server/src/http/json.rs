//! Between protobuf's JSON mapping and its binary form, by the descriptors.

use std::{borrow::Cow, io::Read};

use flate2::read::MultiGzDecoder;
use liverank_model::{Error, Reason, Result};
use liverank_rpc::transport::MAX_REQUEST_BYTES;
use prost_reflect::{DynamicMessage, MessageDescriptor, SerializeOptions};

/// These are above every limit of the API. They are needed because an object of a few bytes can take
/// nearly a thousand in memory.
const MAX_OBJECTS: usize = 1 << 16;
const MAX_VALUES: usize = 1 << 21;
/// No message of the API is nested nearly as deep.
const MAX_DEPTH: usize = 32;
/// The parser's message may quote the request.
const MAX_CAUSE_CHARS: usize = 300;

pub(super) fn too_large() -> Error {
    Reason::TooLarge.because(format!("the request has more than {MAX_REQUEST_BYTES} bytes"))
}

fn invalid(cause: impl Into<String>) -> Error {
    Reason::InvalidArgument.because(cause)
}

/// The JSON of a request's body. `None` if it has more than `max_bytes`.
pub(super) fn unpack_within(
    body: &[u8],
    is_gzipped: bool,
    max_bytes: usize,
) -> Result<Option<Cow<'_, [u8]>>> {
    let mut json = Cow::Borrowed(body);
    if is_gzipped && body.len() <= max_bytes {
        let mut unpacked = Vec::new();
        let read = MultiGzDecoder::new(body).take(max_bytes as u64 + 1).read_to_end(&mut unpacked);
        read.map_err(|cause| invalid(format!("the request is no valid gzip: {cause}")))?;
        json = unpacked.into();
    }
    Ok((json.len() <= max_bytes).then_some(json))
}

/// An unknown field is an error, so that a misspelt one is not ignored in silence.
pub(super) fn parse(descriptor: MessageDescriptor, json: &[u8]) -> Result<DynamicMessage> {
    if json.trim_ascii().is_empty() {
        return Err(invalid("the request has no body; an empty request is {}"));
    }
    check_shape(json)?;
    let mut parser = serde_json::Deserializer::from_slice(json);
    let parsed = DynamicMessage::deserialize(descriptor.clone(), &mut parser);
    parsed.and_then(|message| parser.end().map(|()| message)).map_err(|cause| {
        let cause = cause.to_string();
        invalid(format!("the JSON is not a valid {}: {cause:.MAX_CAUSE_CHARS$}", descriptor.name()))
    })
}

/// Every field is written, also where it has its default, as `--format json` does.
pub(super) fn print(descriptor: MessageDescriptor, protobuf: &[u8]) -> Result<Vec<u8>> {
    let internal = |cause: String| {
        Reason::Internal.because(format!("the response cannot be written as JSON: {cause}"))
    };
    let message = DynamicMessage::decode(descriptor, protobuf)
        .map_err(|cause| internal(cause.to_string()))?;
    let mut json = Vec::with_capacity(4 * protobuf.len());
    let options = SerializeOptions::new().skip_default_fields(false);
    let printed =
        message.serialize_with_options(&mut serde_json::Serializer::new(&mut json), &options);
    printed.map_err(|cause| internal(cause.to_string()))?;
    json.push(b'\n');
    Ok(json)
}

/// Counts the brackets and commas outside of strings, before anything is built from them.
fn check_shape(json: &[u8]) -> Result<()> {
    let (mut objects, mut values, mut depth, mut is_in_string) = (0, 0, 0_usize, false);
    let mut bytes = json.iter();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => is_in_string = !is_in_string,
            b'\\' => _ = bytes.next(),
            _ if is_in_string => {}
            b',' => values += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            b'{' | b'[' => (objects, depth) = (objects + usize::from(*byte == b'{'), depth + 1),
            _ => {}
        }
        if depth > MAX_DEPTH {
            return Err(invalid(format!("the JSON is nested more than {MAX_DEPTH} deep")));
        }
    }
    if objects > MAX_OBJECTS || values > MAX_VALUES {
        return Err(invalid(format!(
            "the JSON has over {MAX_OBJECTS} objects or {MAX_VALUES} values, which is above every maximum"
        )));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn brackets_within_strings_are_not_counted() {
        let brackets = "[".repeat(MAX_DEPTH + 1);
        assert!(check_shape(format!(r#"{{"a": "\"{brackets}"}}"#).as_bytes()).is_ok());
        assert!(check_shape(format!(r#"{{"a\\": {brackets}"#).as_bytes()).is_err());
    }
}
