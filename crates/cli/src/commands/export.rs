//! `export`: prints every edge, or every score, as of one position.

use std::io::Write;

use anyhow::Result;
use liverank_model::{Format as StoredFormat, HalfLife};
use liverank_rpc::v1::{ExportContent, ExportRequest, ExportResponse, Score};
use liverank_sources::{EdgeTable, csv::CsvWriter, numbers::plural};
use prost::Message;

use super::choices::MeasureArg;
use crate::{
    output::{Format, json},
    source::Source,
    text::{note, standard_output},
};

#[derive(clap::Args)]
pub(crate) struct Export {
    /// Print each user's global score, and not the edges; exact with --graph
    #[arg(long)]
    scores: bool,
    /// Print the labels, hides, blocks and remembered times too, as JSON Lines that import reads
    #[arg(long, conflicts_with_all = ["scores", "format"])]
    everything: bool,
    /// Which score [default: pagerank]
    #[arg(long, requires = "scores")]
    measure: Option<MeasureArg>,
    /// JSON has one Event or Score of the API on each line; a table is CSV here
    #[arg(long, default_value = "csv")]
    format: Format,
    #[command(flatten)]
    source: Source,
}

impl Export {
    pub(crate) async fn run(mut self) -> Result<()> {
        if self.everything {
            self.format = Format::Json;
        }
        let mut output = standard_output();
        let (rows, position) = if self.scores {
            self.write_scores(&mut output).await?
        } else {
            self.write_edges(&mut output).await?
        };
        output.flush()?;
        note(format_args!("Exported {} at position {position}.", plural(rows as u64, "row")));
        Ok(())
    }

    /// Returns the number of rows, and their position.
    async fn write_scores(&self, output: &mut impl Write) -> Result<(usize, u64)> {
        let measure = self.measure.unwrap_or(MeasureArg::Pagerank);
        let (mut rows, mut needs_header) = (0, self.format != Format::Json);
        let mut write = |scores: Vec<Score>| {
            rows += scores.len();
            if self.format == Format::Json {
                return write_json("Score", &scores, output);
            }
            let mut csv = CsvWriter::new(&mut *output);
            if std::mem::take(&mut needs_header) {
                csv.plain("user").plain("score").end_row()?;
            }
            Ok(scores.iter().try_for_each(|score| {
                csv.text(&score.user).plain(&score.score.to_string()).end_row()
            })?)
        };
        let position =
            if let Some((scores, position)) = self.source.exact_scores(measure.into()).await? {
                write(scores)?;
                position
            } else {
                let (client, min_position) = self.source.connect_with_log_end().await?;
                let content = ExportContent::Scores.into();
                let request =
                    ExportRequest { content, measure: measure.into(), min_position, format: 0 };
                client.export(request, |response| write(response.scores)).await?
            };
        Ok((rows, position))
    }

    async fn write_edges(&self, output: &mut impl Write) -> Result<(usize, u64)> {
        let (client, min_position) = self.source.connect_with_log_end().await?;
        let (mut rows, mut table) =
            (0, EdgeTable::new(client.half_life().await? != HalfLife::NONE));
        let write = |ExportResponse { events, .. }| {
            rows += events.len();
            match self.format {
                Format::Json => write_json("Event", &events, output),
                Format::Csv | Format::Table => table.write(events, output),
            }
        };
        let content =
            if self.everything { ExportContent::Everything } else { ExportContent::Edges };
        let request = ExportRequest {
            content: content.into(),
            measure: 0,
            min_position,
            format: StoredFormat::NEWEST.0,
        };
        let position = client.export(request, write).await?;
        if self.format != Format::Json {
            table.finish(output)?;
        }
        if table.has_weights() {
            note("To import it with its weights, pass --weight-column weight.");
        }
        Ok((rows, position))
    }
}

fn write_json(name: &str, messages: &[impl Message], output: &mut impl Write) -> Result<()> {
    messages.iter().try_for_each(|message| Ok(writeln!(output, "{}", json(name, message)?)?))
}
