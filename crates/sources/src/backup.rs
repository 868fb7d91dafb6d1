//! The backup file.

/// The first bytes of a backup, once it is decompressed.
pub const TITLE: &[u8; 16] = b"liverank backup\n";
