//! `user`, and the lists: `following`, `followers`, `hidden` and `blocked`.

use anyhow::Result;
use liverank_eval::Cell;
use liverank_rpc::v1::{Direction, GetUserRequest, ListNeighborsRequest, ListNeighborsResponse};

use crate::{
    output::{Format, Output, Table},
    source::Source,
    text::note,
};

const PAGE_SIZE: usize = 10_000;

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct User {
    /// Their id
    user: String,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
}

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct NeighborsCommand {
    /// Whose list
    user: String,
    /// Keep only those whom this user follows
    #[arg(long, value_name = "USER")]
    also_followed_by: Option<String>,
    /// Stop after this many [default: the whole list]
    #[arg(long, value_name = "K")]
    limit: Option<std::num::NonZeroUsize>,
    /// Go on where an earlier call stopped
    #[arg(long, value_name = "TOKEN")]
    page_token: Option<String>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
}

impl User {
    pub(crate) async fn run(self) -> Result<()> {
        let (client, min_position) = self.source.connect_with_log_end().await?;
        let request = GetUserRequest { user: self.user, min_position };
        let response = client.message_of(client.graph().get_user(request).await)?;
        let counts = [response.following, response.followers, response.walk_steps].map(Cell::Count);
        let row = [&counts[..], &[Cell::Text(response.labels.join(", "))]].concat();
        let table = Table::new(&["following", "followers", "walk_steps", "labels"], [row]);
        self.output.print(
            "GetUserResponse",
            &response,
            &table.keep_column_if("labels", !response.labels.is_empty()),
        )
    }
}

impl NeighborsCommand {
    pub(crate) async fn run(self, direction: Direction) -> Result<()> {
        let (client, min_position) = self.source.connect_with_log_end().await?;
        let limit = self.limit.map_or(usize::MAX, usize::from);
        let mut all = ListNeighborsResponse {
            next_page_token: self.page_token.unwrap_or_default(),
            ..Default::default()
        };
        loop {
            let request = ListNeighborsRequest {
                user: self.user.clone(),
                direction: direction.into(),
                page_size: PAGE_SIZE.min(limit - all.users.len()) as u32,
                page_token: all.next_page_token,
                min_position,
                also_followed_by: self.also_followed_by.clone().unwrap_or_default(),
            };
            let page = client.message_of(client.graph().list_neighbors(request).await)?;
            if !page.weights.is_empty() {
                all.weights.resize(all.users.len(), 1.0);
                all.weights.extend(page.weights);
            }
            all.users.extend(page.users);
            all = ListNeighborsResponse { users: all.users, weights: all.weights, ..page };
            if all.next_page_token.is_empty() || all.users.len() >= limit {
                break;
            }
        }
        let has_weights = !all.weights.is_empty();
        if has_weights {
            all.weights.resize(all.users.len(), 1.0);
        }
        let weights = all.weights.iter().copied().chain(std::iter::repeat(1.0));
        let rows = all
            .users
            .iter()
            .zip(weights)
            .map(|(user, weight)| [Cell::Text(user.clone()), Cell::Number(weight)]);
        let table = Table::new(&["user", "weight"], rows).keep_column_if("weight", has_weights);
        self.output.print("ListNeighborsResponse", &all, &table)?;
        if !all.next_page_token.is_empty() && self.output.format != Format::Json {
            note(format_args!("There are more: pass --page-token {}", all.next_page_token));
        }
        Ok(())
    }
}
