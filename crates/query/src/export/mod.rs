//! Exports the whole graph, or every score, as of one position.
//!
//! An export holds its position in the Social Store's window, and a full window slows writers. So
//! the export is first spooled at full speed to a temporary file, and the client reads from that
//! file. A slow client then delays nobody.

mod pages;
mod spool;

use std::time::Instant;

use foldhash::HashMap;
use liverank_model::{Expired, Format, Measure, Position, Reason, Result, UserKey, Wait};
use liverank_rpc::{
    Worker, convert,
    timeouts::{CALL_TIMEOUT, SCORE_POSITION_TIMEOUT},
    v1::{ExportContent, ExportRequest},
};
use liverank_social_store::Hold;

pub use self::pages::{Exporter, Sink};
use self::spool::Spool;
use crate::Api;

impl Api {
    /// Answers `Export`. It calls `send` with each response.
    pub fn export(
        &self,
        request: ExportRequest,
        worker: &Worker,
        wait: Wait,
        send: Sink,
    ) -> Result<()> {
        let mut spool = match Spool::create(self.spool_folder.as_deref()) {
            Ok(spool) => spool,
            Err(error) => {
                tracing::warn!(
                    "an export has no temporary file, so a slow client can hold back the stores; set TMPDIR: {error}"
                );
                return self.write_export(request, worker, wait, send);
            }
        };
        self.write_export(request, worker, wait, &mut |response| spool.write(&response))?;
        spool.replay(send)
    }

    fn write_export(
        &self,
        request: ExportRequest,
        worker: &Worker,
        wait: Wait,
        sink: Sink,
    ) -> Result<()> {
        let content = convert::decode_enum("content", request.content)?;
        let measure = convert::measure(request.measure)?;
        // This waits for `min_position` within the caller's deadline, which a hold does not.
        worker.block_on(self.social.summary(wait))?;
        let hold = worker.block_on(Hold::new(self.social.clone(), wait.min_position))?;
        let mut exporter = Exporter::new(&self.social, &hold, worker, sink)?;
        match content {
            ExportContent::Scores => {
                exporter.write_scores(&self.dump_scores(measure, &hold, worker)?)?
            }
            ExportContent::EdgesAndScores => {
                exporter.write_scores(&self.dump_scores(measure, &hold, worker)?)?;
                exporter.write_edges()?;
            }
            ExportContent::Unspecified | ExportContent::Edges => exporter.write_edges()?,
            ExportContent::Everything => {
                check_caller_reads(exporter.format(), Format::from_field(request.format))?;
                exporter.write_everything()?;
            }
        }
        exporter.finish()
    }

    /// Reads every score at one position, and moves the hold to that position.
    ///
    /// Every PageRank shard must stop at exactly that position. If one has already passed it, the
    /// next attempt picks a position further beyond the log's end. If the log does not get there in
    /// time, the next attempt picks the log's end again.
    fn dump_scores(
        &self,
        measure: Measure,
        hold: &Hold,
        worker: &Worker,
    ) -> Result<HashMap<UserKey, f64>> {
        let (deadline, mut lead) = (Instant::now() + CALL_TIMEOUT, 0);
        loop {
            let end = worker.block_on(self.log.end())?;
            let position = Position(end.0 + lead / 2);
            // Hold the log's end, not `position`: writers may stop short of `position`, and a hold
            // cannot move back.
            hold.advance(end);
            match worker.block_on(self.dump_if_written(measure, position, deadline)) {
                Ok(Some(scores)) => {
                    hold.advance(position);
                    return Ok(scores);
                }
                Ok(None) => lead = 0,
                Err(error) if Instant::now() > deadline => return Err(error),
                Err(error) if error.expired() == Some(Expired::Walks) => lead = 2 * lead + 1,
                Err(error) => return Err(error),
            }
        }
    }

    /// The scores at `position`, or `None` if the writers stop short of it. A position that is in the
    /// log is never given up: walks that lag would be just as far from the next one.
    async fn dump_if_written(
        &self,
        measure: Measure,
        position: Position,
        deadline: Instant,
    ) -> Result<Option<HashMap<UserKey, f64>>> {
        let is_unwritten = async {
            tokio::time::sleep(SCORE_POSITION_TIMEOUT).await;
            self.log.end().await.is_ok_and(|end| end < position)
        };
        tokio::select! {
            scores = self.pagerank.dump(measure, position, deadline) => scores.map(Some),
            true = is_unwritten => Ok(None),
        }
    }
}

/// A caller drops the fields that it does not know, and would save a backup without them.
fn check_caller_reads(needed: Format, understood: Format) -> Result<()> {
    if needed <= understood {
        return Ok(());
    }
    Err(Reason::Mismatch.because(format!(
        "format: the data has format {needed}, and the caller reads up to format {understood}; \
         use a newer release"
    )))
}
