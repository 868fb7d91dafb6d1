//! The list of commands. Each command's flags are defined next to its code.

use std::io::Write;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use liverank_rpc::v1::{Direction, Event, event::Kind};

use crate::{
    backup, bench,
    commands::{audit, eval, export, graph, ranks, recommend, status, tune, write},
    import,
    roles::{Role, Upgrade},
};

/// Live PageRank, SALSA and who-to-follow, over JSON and gRPC
#[derive(Parser)]
#[command(version, max_term_width = 100, after_help = EXAMPLES)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
}

const EXAMPLES: &str = "Examples:
  liverank serve --import follows.csv
  liverank follow ada grace
  liverank recommend ada --measure blend --explain 2
  liverank top --graph follows.txt.gz";

#[derive(Subcommand)]
pub(crate) enum Command {
    #[command(flatten)]
    Role(Role),
    /// Write the edges or events of a file, or the labels of a table of users
    #[command(
        after_help = "Examples:\n  liverank import follows.csv.gz --dry-run\n  liverank import - --from-column 2 --to-column 1 < follows.tsv\n  liverank import --labels users.csv --label-columns lang,status"
    )]
    Import(import::Import),
    /// Print every edge, or every score, at one position
    #[command(
        after_help = "Examples:\n  liverank export > follows.csv\n  liverank export --scores --measure salsa-authority --format json"
    )]
    Export(export::Export),
    /// Write that one user follows another
    #[command(
        after_help = "Examples:\n  liverank follow ada grace\n  liverank follow ada grace --weight 2.5"
    )]
    Follow(write::Follow),
    /// Write that one user no longer follows another
    #[command(after_help = "Example:\n  liverank unfollow ada grace --time 2026-01-31T08:00:00Z")]
    Unfollow(write::EdgeEvent),
    /// Add users who have no edge yet
    #[command(after_help = "Example:\n  liverank add-user ada grace")]
    AddUser(write::UserEvents),
    /// Remove users, with all their edges, labels, hides and blocks
    #[command(after_help = "Example:\n  liverank remove-user ada")]
    RemoveUser(write::UserEvents),
    /// Replace the labels of a user
    #[command(
        after_help = "Examples:\n  liverank label ada lang:en verified\n  liverank label ada --clear"
    )]
    Label(write::Label),
    /// No longer recommend or name one user to another
    #[command(after_help = "Example:\n  liverank hide ada linus")]
    Hide(write::RestrictionEvent),
    /// Undo hide
    #[command(after_help = "Example:\n  liverank unhide ada linus")]
    Unhide(write::RestrictionEvent),
    /// No longer recommend or name either of two users to the other
    #[command(after_help = "Example:\n  liverank block ada linus")]
    Block(write::RestrictionEvent),
    /// Undo the first user's block
    #[command(after_help = "Example:\n  liverank unblock ada linus")]
    Unblock(write::RestrictionEvent),
    /// Show the highest global scores
    #[command(after_help = "Example:\n  liverank top --limit 20 --measure salsa-authority")]
    Top(ranks::Top),
    /// Show the global scores of some users
    #[command(after_help = "Example:\n  liverank score ada grace --format json")]
    Score(ranks::Score),
    /// Show whom some users should follow
    #[command(
        after_help = "Examples:\n  liverank recommend ada --measure blend --explain 2 --exclude linus\n  liverank recommend ada grace --weights 3,1 --measure salsa-authority\n  liverank recommend ada --candidates linus,grace --include-followed\n  liverank recommend --all --measure blend --format json > lists.jsonl"
    )]
    Recommend(recommend::Recommend),
    /// Fit the blend to a graph, and compare the measures and half-lives on its latest follows
    #[command(
        after_help = "Examples:\n  liverank tune --graph follows.csv --time-column created_at\n  liverank tune --server 127.0.0.1:50051"
    )]
    Tune(tune::Tune),
    /// Show how many a user follows, how many follow them, and their labels
    #[command(after_help = "Example:\n  liverank user ada")]
    User(graph::User),
    /// List those whom a user follows
    #[command(after_help = "Example:\n  liverank following ada --limit 100")]
    Following(graph::NeighborsCommand),
    /// List a user's followers
    #[command(after_help = "Example:\n  liverank followers grace --also-followed-by ada")]
    Followers(graph::NeighborsCommand),
    /// List those whom a user has hidden
    #[command(after_help = "Example:\n  liverank hidden ada")]
    Hidden(graph::NeighborsCommand),
    /// List those whom a user has blocked
    #[command(after_help = "Example:\n  liverank blocked ada")]
    Blocked(graph::NeighborsCommand),
    /// Show the size of the graph, and each shard and replica
    #[command(after_help = "Example:\n  liverank status --server 127.0.0.1:50051")]
    Status(status::Status),
    /// Compare a server's ranks with an exact solve, and fail if they have drifted
    #[command(after_help = "Example:\n  liverank audit --measure salsa-authority")]
    Audit(audit::Audit),
    /// Succeed if a server of any role is ready
    #[command(after_help = "Example:\n  liverank health --server 127.0.0.1:50061 --wait 30s")]
    Health(status::Health),
    /// Save the data set of a server, running or stopped, to one file
    #[command(
        after_help = "Examples:\n  liverank backup monday.liverank\n  liverank backup monday.liverank --data-dir social-0 --data-dir social-1"
    )]
    Backup(backup::Backup),
    /// Write a backup to an empty, running server
    #[command(after_help = "Example:\n  liverank restore monday.liverank")]
    Restore(backup::Restore),
    /// Switch a cluster to the newest stored format, once every role runs this release
    #[command(
        after_help = "Example:\n  liverank upgrade --nats nats://127.0.0.1:4222 --social-store 127.0.0.1:50061 --pagerank-store 127.0.0.1:50071"
    )]
    Upgrade(Upgrade),
    /// Run one of the paper's experiments on a file
    #[command(
        subcommand,
        after_help = "Examples:\n  liverank eval precision --graph follows.txt.gz --seed 1\n  liverank eval link-prediction --graph follows.csv --time-column 3"
    )]
    Eval(eval::Eval),
    /// Measure an empty server's ingest, latency and memory
    #[command(
        after_help = "Examples:\n  liverank bench --graph follows.txt.gz\n  liverank bench ingest --users 1000000"
    )]
    Bench(bench::BenchOptions),
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = "Example:\n  source <(liverank completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

impl Command {
    pub(crate) async fn run(self) -> Result<()> {
        match self {
            Self::Role(role) => role.run().await,
            Self::Audit(command) => command.run().await,
            Self::Eval(command) => command.run(),
            Self::Bench(options) => bench::run(options).await,
            Self::Health(command) => command.run().await,
            Self::Import(command) => command.run().await,
            Self::Export(command) => command.run().await,
            Self::Follow(command) => command.run().await,
            Self::Unfollow(command) => command.run(Event::unfollow).await,
            Self::AddUser(command) => command.run(Kind::AddUser).await,
            Self::RemoveUser(command) => command.run(Kind::RemoveUser).await,
            Self::Label(command) => command.run().await,
            Self::Hide(command) => command.run(Kind::Hide).await,
            Self::Unhide(command) => command.run(Kind::Unhide).await,
            Self::Block(command) => command.run(Kind::Block).await,
            Self::Unblock(command) => command.run(Kind::Unblock).await,
            Self::Top(command) => command.run().await,
            Self::Score(command) => command.run().await,
            Self::Recommend(command) => command.run().await,
            Self::Tune(command) => command.run().await,
            Self::User(command) => command.run().await,
            Self::Following(command) => command.run(Direction::Following).await,
            Self::Followers(command) => command.run(Direction::Followers).await,
            Self::Hidden(command) => command.run(Direction::Hidden).await,
            Self::Blocked(command) => command.run(Direction::Blocked).await,
            Self::Status(command) => command.run().await,
            Self::Backup(command) => command.run().await,
            Self::Restore(command) => command.run().await,
            Self::Upgrade(command) => command.run().await,
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "liverank", &mut script);
                Ok(std::io::stdout().write_all(&script)?)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_example_in_the_help_parses() {
        Cli::command().debug_assert();
        let cli = Cli::command();
        for command in cli.get_subcommands().chain([&cli]) {
            let help = command.get_after_help().expect("every command has an example").to_string();
            for example in help.lines().skip(1) {
                let words =
                    example[example.find("liverank").unwrap()..].trim_end_matches(')').split(' ');
                let words = words.take_while(|word| !["<", ">"].contains(word));
                Cli::try_parse_from(words).map_err(|error| format!("{example}: {error}")).unwrap();
            }
        }
    }

    #[test]
    fn every_server_flag_has_an_environment_variable() {
        let roles = ["serve", "social-store", "pagerank-store", "query"];
        for role in
            Cli::command().get_subcommands().filter(|command| roles.contains(&command.get_name()))
        {
            for flag in role.get_arguments() {
                let name = format!(
                    "LIVERANK_{}",
                    flag.get_long().unwrap().replace('-', "_").to_uppercase()
                );
                assert_eq!(flag.get_env(), Some(name.as_ref()));
            }
        }
    }
}
