//! The container of snapshots and backups: a 16-byte title, the format version, and protobuf
//! messages, each after its length and a CRC-32. Numbers are 32-bit and little-endian.
//!
//! The checksum is cumulative, so it also detects a missing or reordered frame. It cannot detect
//! missing frames at the end of the file: the messages themselves must mark the last one.

use std::io::{self, Read, Write};

use liverank_model::{Error, Format, Reason, Result};
use prost::Message;

use crate::format::check_version;

const MAX_FRAME_BYTES: u32 = 64 << 20;

/// One kind of file of frames.
pub struct FileKind {
    /// Its first bytes.
    pub title: &'static [u8; 16],
    /// The newest version of it that this release reads.
    pub newest: Format,
}

/// A file of frames, being written or read.
pub struct Frames<F> {
    file: F,
    version: Format,
    checksum: crc32fast::Hasher,
}

impl<F> Frames<F> {
    /// The version of this file.
    pub fn version(&self) -> Format {
        self.version
    }

    /// Returns the underlying file.
    pub fn into_inner(self) -> F {
        self.file
    }

    fn update_checksum(&mut self, frame: &[u8]) -> u32 {
        self.checksum.update(&(frame.len() as u32).to_le_bytes());
        self.checksum.update(frame);
        self.checksum.clone().finalize()
    }
}

impl<F: Write> Frames<F> {
    /// Writes the title and the format version.
    pub fn create(mut file: F, kind: &FileKind, version: Format) -> Result<Self> {
        file.write_all(kind.title)?;
        file.write_all(&version.0.to_le_bytes())?;
        Ok(Self { file, version, checksum: crc32fast::Hasher::new() })
    }

    /// Adds a frame.
    pub fn write(&mut self, message: &impl Message) -> Result<()> {
        let frame = message.encode_to_vec();
        if frame.len() > MAX_FRAME_BYTES as usize {
            return Err(Reason::Internal.because("a frame is too large to be read back"));
        }
        let header = [frame.len() as u32, self.update_checksum(&frame)].map(u32::to_le_bytes);
        self.file.write_all(header.as_flattened())?;
        Ok(self.file.write_all(&frame)?)
    }
}

impl<F: Read> Frames<F> {
    /// Reads the title and the version. Refuses a file of another kind, or of a newer format.
    pub fn open(file: F, &FileKind { title, newest }: &FileKind) -> Result<Self> {
        let mut frames = Self { file, version: newest, checksum: crc32fast::Hasher::new() };
        if frames.read_array()? != *title {
            let title = String::from_utf8_lossy(title);
            return Err(damaged(&format!("it does not start with {:?}", title.trim())));
        }
        frames.version = check_version(u32::from_le_bytes(frames.read_array()?), newest)?;
        Ok(frames)
    }

    /// Reads the next frame. Reaching the end of the file is an error.
    pub fn read<M: Message + Default>(&mut self) -> Result<M> {
        let (length, checksum) = (u32::from_le_bytes(self.read_array()?), self.read_array()?);
        if length > MAX_FRAME_BYTES {
            return Err(damaged("a frame has an impossible length"));
        }
        let mut frame = vec![0; length as usize];
        self.file.read_exact(&mut frame).map_err(read_error)?;
        if self.update_checksum(&frame).to_le_bytes() != checksum {
            return Err(damaged("a checksum does not match"));
        }
        M::decode(&frame[..]).map_err(|error| damaged(&error.to_string()))
    }

    /// Fails if any bytes remain.
    pub fn expect_end(&mut self) -> Result<()> {
        match self.file.read(&mut [0]).map_err(read_error)? {
            0 => Ok(()),
            _ => Err(damaged("it goes on after its end")),
        }
    }

    fn read_array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.file.read_exact(&mut bytes).map_err(read_error)?;
        Ok(bytes)
    }
}

fn damaged(how: &str) -> Error {
    Reason::Damaged.because(format!("it is damaged: {how}"))
}

fn read_error(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => damaged("it is cut short"),
        _ => error.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KIND: FileKind = FileKind { title: b"liverank test  \n", newest: Format::FIRST };

    fn read(file: &[u8]) -> Result<[String; 2]> {
        let mut frames = Frames::open(file, &KIND)?;
        let messages = [frames.read()?, frames.read()?];
        frames.expect_end().map(|()| messages)
    }

    #[test]
    fn every_flipped_bit_every_cut_and_any_addition_is_noticed() {
        let messages = ["first", "second"].map(String::from);
        let mut frames = Frames::create(Vec::new(), &KIND, Format::FIRST).unwrap();
        messages.iter().for_each(|message| frames.write(message).unwrap());
        let file = frames.into_inner();
        assert_eq!(read(&file), Ok(messages));
        for bit in 0..file.len() * 8 {
            let mut flipped = file.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(read(&flipped).is_err() && read(&file[..bit / 8]).is_err(), "bit {bit}");
        }
        assert!(read(&[&file[..], b"x"].concat()).is_err());
    }
}
