//! `status` and `health`.

use std::{
    io::{Write, stdout},
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use liverank_eval::Cell;
use liverank_model::HalfLife;
use liverank_rpc::{
    timeouts::STATUS_COMMAND_TIMEOUT,
    v1::{GetStatusRequest, GetStatusResponse, Replica},
};
use liverank_sources::numbers::{count, plural};
use tonic::Request;
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

use crate::{
    client::Remote,
    output::{Format, Output, Table},
    source::Source,
};

#[derive(clap::Args)]
pub(crate) struct Status {
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
}

impl Status {
    pub(crate) async fn run(self) -> Result<()> {
        let client = self.source.connect().await?;
        let mut status = client.status_with_replicas().await?;
        // Give the stores a moment to apply earlier writes. If they do not, show the first answer.
        if status.fault.is_empty() && status.applied_position < status.log_position {
            let mut request = Request::new(GetStatusRequest {
                min_position: status.log_position,
                list_replicas: true,
            });
            request.set_timeout(STATUS_COMMAND_TIMEOUT);
            let current = client.message_of(client.admin().get_status(request).await);
            status = current.ok().filter(|current| current.fault.is_empty()).unwrap_or(status);
        }
        if self.output.format == Format::Table && status.fault.is_empty() {
            print_totals(&status, client.half_life().await?)?;
        }
        let table = match self.output.format {
            Format::Csv => totals_table(&status),
            _ => replica_table(&status.replicas),
        };
        // Return a printing error last: a closed pipe counts as success, and must not hide a fault.
        let printed = self.output.print("GetStatusResponse", &status, &table);
        ensure!(status.fault.is_empty(), "{}", status.fault);
        printed
    }
}

#[derive(clap::Args)]
pub(crate) struct Health {
    /// Keep asking for this long
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = humantime::parse_duration)]
    wait: Duration,
    #[command(flatten)]
    remote: Remote,
}

impl Health {
    pub(crate) async fn run(self) -> Result<()> {
        let (client, started) = (self.remote.connect()?, Instant::now());
        let check = async || {
            let mut request = Request::new(HealthCheckRequest::default());
            request.set_timeout(STATUS_COMMAND_TIMEOUT);
            let response = client
                .message_of(HealthClient::new(client.transport.clone()).check(request).await)?;
            ensure!(response.status() == ServingStatus::Serving, "the server is not ready");
            Ok(())
        };
        loop {
            match check().await {
                Ok(()) => return Ok(writeln!(stdout(), "ready")?),
                Err(error) if started.elapsed() >= self.wait => return Err(error),
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            }
        }
    }
}

fn print_totals(status: &GetStatusResponse, half_life: HalfLife) -> Result<()> {
    let (work, settings) = (status.work.unwrap_or_default(), status.settings.unwrap_or_default());
    let mut output = stdout().lock();
    writeln!(
        output,
        "graph     {}, {}",
        plural(status.users, "user"),
        plural(status.edges, "edge")
    )?;
    if half_life != HalfLife::NONE {
        writeln!(output, "half-life {half_life}")?;
    }
    writeln!(
        output,
        "position  {} written, {} applied",
        status.log_position, status.applied_position
    )?;
    writeln!(
        output,
        "walks     {} for PageRank and {} for SALSA, reset probability {}",
        settings.walks, settings.salsa_walks, settings.reset_probability
    )?;
    writeln!(
        output,
        "work      {}, {} skipped; {} rerouted, {} rewritten\n",
        plural(work.edge_changes, "edge change"),
        count(work.skipped),
        plural(work.walks_rerouted, "walk"),
        plural(work.steps_rewritten, "step"),
    )?;
    Ok(())
}

fn totals_table(status: &GetStatusResponse) -> Table {
    let totals = [status.users, status.edges, status.log_position, status.applied_position];
    let row = status.fault.is_empty().then(|| totals.map(Cell::Count));
    Table::new(&["users", "edges", "log_position", "applied_position"], row)
}

fn replica_table(replicas: &[Replica]) -> Table {
    let rows = replicas.iter().cloned().map(|replica| {
        let texts = [replica.store, replica.shard, replica.address].map(Cell::Text);
        let counts = [
            replica.position,
            replica.lag,
            replica.users,
            replica.entries,
            replica.memory_bytes / 1_000_000,
        ]
        .map(Cell::Count);
        texts.into_iter().chain(counts).chain([Cell::Text(replica.fault)]).collect::<Vec<_>>()
    });
    Table::new(
        &["store", "shard", "address", "position", "lag", "users", "entries", "memory_MB", "fault"],
        rows,
    )
    .keep_column_if("address", replicas.iter().any(|replica| !replica.address.is_empty()))
    .keep_column_if("fault", replicas.iter().any(|replica| !replica.fault.is_empty()))
}
