//! A temporary file that takes an export at full speed, and gives it back at the client's.

use std::{
    fs::File,
    io::{BufReader, BufWriter, Seek},
    path::Path,
};

use liverank_log::{FileKind, Frames};
use liverank_model::{Format, Result};
use liverank_rpc::v1::ExportResponse;

const SPOOL: FileKind = FileKind { title: b"liverank export\n", newest: Format::FIRST };

pub(super) struct Spool {
    frames: Frames<BufWriter<File>>,
    responses: usize,
}

impl Spool {
    /// A spool in the system's temporary folder, or else in `data_folder`.
    pub(super) fn create(data_folder: Option<&Path>) -> Result<Self> {
        let file = tempfile::tempfile()
            .or_else(|error| tempfile::tempfile_in(data_folder.ok_or(error)?))?;
        Ok(Self {
            frames: Frames::create(BufWriter::new(file), &SPOOL, Format::FIRST)?,
            responses: 0,
        })
    }

    pub(super) fn write(&mut self, response: &ExportResponse) -> Result<()> {
        self.responses += 1;
        self.frames.write(response).map_err(|error| error.at("a temporary file"))
    }

    /// Calls `send` with each response.
    pub(super) fn replay(self, mut send: impl FnMut(ExportResponse) -> Result<()>) -> Result<()> {
        let mut file = self.frames.into_inner().into_inner().map_err(|error| error.into_error())?;
        file.rewind()?;
        let mut frames = Frames::open(BufReader::new(file), &SPOOL)?;
        (0..self.responses).try_for_each(|_| send(frames.read()?))
    }
}
