//! The first stage: takes compression and archives off a file, as its first bytes ask.

pub(crate) mod archive;
pub(crate) mod input;

use std::{
    fs::File,
    io::{BufReader, Read},
};

use anyhow::{Context, Result, bail, ensure};
use indicatif::ProgressBar;
use zip::ZipArchive;

use self::input::{Input, TAR_SIGNATURE_END};

/// How many containers may be inside each other. A `.tar.gz` has two.
const MAX_LAYERS: usize = 4;
const MAX_XZ_MEMORY_KIB: u32 = 256 << 10;

const PICKLE: &str = "a Python pickle; load it in Python, and save it as Parquet or CSV";
/// The first bytes of formats that cannot be imported, and what to do about each.
const UNREADABLE: [(&[u8], &str); 16] = [
    (b"\xD0\xCF\x11\xE0", "an old or encrypted workbook; save it as .xlsx or CSV"),
    (b"7z\xBC\xAF", "a 7z archive; unpack it"),
    (b"Rar!\x1A", "a RAR archive; unpack it"),
    (b"\x04\x22\x4D\x18", "compressed with lz4; pipe it through lz4cat"),
    (b"SQLite format 3\0", "an SQLite database; export the table with sqlite3 -csv -header"),
    (b"PGDMP", "a PostgreSQL dump; restore it, and export the table as CSV"),
    (b"ARROW1\0", "an Arrow or Feather file; convert it to Parquet or CSV"),
    (b"Obj\x01", "an Avro file; convert it to Parquet or CSV"),
    (b"\x93NUMPY", "a NumPy array; save it as text with numpy.savetxt"),
    (b"\x80\x04\x95", PICKLE),
    (b"\x80\x05\x95", PICKLE),
    (b"%PDF-", "a PDF document, and no graph"),
    (b"\x89PNG", "a picture, and no graph"),
    (b"\xFF\xD8\xFF", "a picture, and no graph"),
    (b"\xFF\xFE\0\0", "UTF-32; convert it to UTF-8"),
    (crate::backup::MAGIC, "a backup; use liverank restore"),
];

/// What is left once the containers are off.
pub(crate) enum Content<'a> {
    Text(Box<dyn Read + 'a>),
    Parquet(File),
    Workbook(File),
}

pub(crate) struct Unpacker<'a> {
    /// The value of `--member`.
    pub(crate) member: Option<&'a str>,
    /// Moves with the bytes of the file.
    pub(crate) progress: &'a ProgressBar,
    /// Reads the content. It also gets the names of the containers, from the outside in.
    pub(crate) read: &'a mut dyn FnMut(Content, Vec<String>) -> Result<()>,
}

impl Unpacker<'_> {
    /// `layers` names the containers that `input` was in.
    pub(crate) fn unpack(&mut self, input: Input, layers: &[String]) -> Result<()> {
        ensure!(layers.len() <= MAX_LAYERS, "it is packed more than {MAX_LAYERS} times over");
        let (start, input) = input.peek()?;
        if let Some((_, kind)) = UNREADABLE.iter().find(|(magic, _)| start.starts_with(magic)) {
            bail!("it is {kind}");
        }
        let progress =
            if layers.is_empty() { self.progress.clone() } else { ProgressBar::hidden() };
        let inside = |layer: String| [layers, &[layer]].concat();
        if start.starts_with(b"PAR1\x15") {
            return (self.read)(Content::Parquet(input.into_file()?), layers.to_vec());
        }
        if start.starts_with(b"PK\x03\x04") || start.starts_with(b"PK\x05\x06") {
            let file = input.into_file()?;
            let archive = ZipArchive::new(BufReader::new(progress.wrap_read(file.try_clone()?)))
                .context("it is a damaged zip archive")?;
            if archive.index_for_name("xl/workbook.xml").is_some() {
                return (self.read)(Content::Workbook(file), layers.to_vec());
            }
            ensure!(
                archive.index_for_name("META-INF/manifest.xml").is_none(),
                "it is an OpenDocument file; save it as .xlsx or CSV"
            );
            return archive::read_zip(archive, self.member, &mut |name, member| {
                self.unpack(member, &inside(format!("{name:?} in a zip archive")))
            });
        }
        let stream = Box::new(progress.wrap_read(input));
        if start.get(TAR_SIGNATURE_END - 5..TAR_SIGNATURE_END) == Some(b"ustar")
            && start.contains(&0)
        {
            return archive::read_tar(Input::Stream(stream), self.member, &mut |name, member| {
                self.unpack(member, &inside(format!("{name:?} in a tar archive")))
            });
        }
        let (name, decompressed): (_, Box<dyn Read>) = match start[..] {
            [0x1F, 0x8B, ..] => ("gzip", Box::new(flate2::read::MultiGzDecoder::new(stream))),
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
                ("zstd", Box::new(zstd::Decoder::new(stream)?))
            }
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', b'&', ..]
            | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, ..] => {
                ("bzip2", Box::new(bzip2::read::MultiBzDecoder::new(stream)))
            }
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => {
                let stream = BufReader::new(stream);
                (
                    "xz",
                    Box::new(lzma_rust2::XzReader::new_mem_limit(stream, true, MAX_XZ_MEMORY_KIB)),
                )
            }
            _ => return (self.read)(Content::Text(stream), layers.to_vec()),
        };
        self.unpack(Input::Stream(decompressed), &inside(name.into()))
    }
}
