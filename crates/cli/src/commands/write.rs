//! The commands that write one event or a few, such as `follow`, `hide` and `label`.

use std::io::Write;

use anyhow::Result;
use liverank_eval::Cell;
use liverank_model::Weight;
use liverank_rpc::v1::{Edge, Event, Labels, WriteRequest, event::Kind};
use liverank_sources::parse_time;
use prost_types::Timestamp;

use crate::{
    client::Remote,
    output::{Format, Output, Table},
};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct EdgeEvent {
    /// Who follows
    follower: String,
    /// Who is followed
    followee: String,
    #[command(flatten)]
    write: WriteOptions,
}

#[derive(clap::Args)]
pub(crate) struct Follow {
    /// How much it counts against the user's other follows, from 1e-9 to 1e9 [default: 1]
    #[arg(long, value_parser = weight, allow_hyphen_values = true)]
    weight: Option<f64>,
    /// Its age for the half-life, where that is not --time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    followed_at: Option<Timestamp>,
    #[command(flatten)]
    edge: EdgeEvent,
}

fn weight(text: &str) -> Result<f64> {
    Ok(Weight::new(text.parse()?)?.get())
}

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct UserEvents {
    /// Their ids
    #[arg(required = true, value_name = "USER")]
    users: Vec<String>,
    #[command(flatten)]
    write: WriteOptions,
}

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct RestrictionEvent {
    /// Who hides or blocks
    user: String,
    /// Whom
    other: String,
    #[command(flatten)]
    write: WriteOptions,
}

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Label {
    /// Their id
    user: String,
    /// All the labels that they are to have
    #[arg(value_name = "LABEL", required_unless_present = "clear")]
    labels: Vec<String>,
    /// Remove all their labels
    #[arg(long, conflicts_with = "labels")]
    clear: bool,
    #[command(flatten)]
    write: WriteOptions,
}

#[derive(clap::Args)]
struct WriteOptions {
    /// When it happened, as Unix time or ISO 8601. The latest event wins
    #[arg(long, value_parser = parse_time)]
    time: Option<Timestamp>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    remote: Remote,
}

impl Follow {
    pub(crate) async fn run(self) -> Result<()> {
        let Self { weight, followed_at, edge } = self;
        if weight.is_some() || followed_at.is_some() {
            edge.write
                .remote
                .connect()?
                .require_format_2("--weight and --followed-at need")
                .await?;
        }
        edge.run(|follower, followee| Event {
            weight,
            followed_at,
            ..Event::follow(follower, followee)
        })
        .await
    }
}

impl EdgeEvent {
    pub(crate) async fn run(self, event: impl FnOnce(String, String) -> Event) -> Result<()> {
        self.write.run([event(self.follower, self.followee)]).await
    }
}

impl RestrictionEvent {
    pub(crate) async fn run(self, kind: fn(Edge) -> Kind) -> Result<()> {
        self.write.run([kind(Edge::new(self.user, self.other)).into()]).await
    }
}

impl Label {
    pub(crate) async fn run(self) -> Result<()> {
        self.write
            .run([Kind::SetLabels(Labels { user: self.user, labels: self.labels }).into()])
            .await
    }
}

impl UserEvents {
    pub(crate) async fn run(self, kind: fn(String) -> Kind) -> Result<()> {
        self.write.run(self.users.into_iter().map(|user| kind(user).into())).await
    }
}

impl WriteOptions {
    async fn run(self, events: impl IntoIterator<Item = Event>) -> Result<()> {
        let events = events.into_iter().map(|event| Event { time: self.time, ..event }).collect();
        let client = self.remote.connect()?;
        let response = client.message_of(client.graph().write(WriteRequest { events }).await)?;
        if self.output.format == Format::Table {
            return Ok(writeln!(std::io::stdout(), "Stored at position {}.", response.position)?);
        }
        let table = Table::new(&["position"], [[Cell::Count(response.position)]]);
        self.output.print("WriteResponse", &response, &table)
    }
}
