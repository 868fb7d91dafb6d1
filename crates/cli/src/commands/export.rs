//! `export`: prints every edge, or every score, as of one position.

use std::io::Write;

use anyhow::Result;
use liverank_rpc::v1::{ExportContent, ExportRequest, ExportResponse, event::Kind};
use liverank_sources::{
    csv::{CsvWriter, EXPORT_HEADER},
    numbers::plural,
};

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
    pub(crate) async fn run(self) -> Result<()> {
        let measure = self.measure.unwrap_or(MeasureArg::Pagerank);
        let exact =
            if self.scores { self.source.exact_scores(measure.into()).await? } else { None };
        let mut output = standard_output();
        let (mut rows, mut header) =
            (0, Some(if self.scores { ["user", "score"] } else { EXPORT_HEADER }));
        let mut write = |response: ExportResponse| {
            rows += response.events.len() + response.scores.len();
            match self.format {
                Format::Json => write_json(&response, &mut output),
                Format::Csv | Format::Table => write_csv(header.take(), &response, &mut output),
            }
        };
        let position = if let Some((scores, position)) = exact {
            write(ExportResponse { scores, ..Default::default() })?;
            position
        } else {
            let (client, min_position) = self.source.connect_with_log_end().await?;
            let content = if self.scores { ExportContent::Scores } else { ExportContent::Edges };
            let request = ExportRequest {
                content: content.into(),
                measure: measure.into(),
                min_position,
                format: 0,
            };
            client.export(request, write).await?
        };
        output.flush()?;
        note(format_args!("Exported {} at position {position}.", plural(rows as u64, "row")));
        Ok(())
    }
}

fn write_json(response: &ExportResponse, output: &mut impl Write) -> Result<()> {
    for event in &response.events {
        writeln!(output, "{}", json("Event", event)?)?;
    }
    for score in &response.scores {
        writeln!(output, "{}", json("Score", score)?)?;
    }
    Ok(())
}

fn write_csv(
    header: Option<[&str; 2]>,
    response: &ExportResponse,
    output: &mut impl Write,
) -> Result<()> {
    let mut csv = CsvWriter::new(output);
    if let Some([first, second]) = header {
        csv.plain(first).plain(second).end_row()?;
    }
    for event in &response.events {
        match &event.kind {
            Some(Kind::Follow(edge)) => csv.text(&edge.follower).text(&edge.followee).end_row()?,
            Some(Kind::AddUser(user)) => csv.text(user).text("").end_row()?,
            other => {
                anyhow::bail!("the server sent an event that is no part of a graph: {other:?}")
            }
        }
    }
    for score in &response.scores {
        csv.text(&score.user).plain(&score.score.to_string()).end_row()?;
    }
    Ok(())
}
