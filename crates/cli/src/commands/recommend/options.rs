//! The flags that shape a list of recommendations, and the columns that show it.

use anyhow::{Result, ensure};
use liverank_eval::Cell;
use liverank_rpc::v1::{self, RecommendRequest, Recommendation};
use liverank_walks::BlendWeights;

use crate::{
    commands::{
        choices::{EstimatorArg, PersonalizedMeasureArg},
        filter::FilterOptions,
    },
    options::blend_weights,
};

#[derive(clap::Args)]
pub(super) struct ListOptions {
    /// How many to show [default: 10, or all candidates]
    #[arg(long, value_name = "K")]
    limit: Option<u32>,
    /// Which score [default: pagerank, or blend with --blend]
    #[arg(long)]
    measure: Option<PersonalizedMeasureArg>,
    /// The weights of the blend, as `liverank tune` prints them; any not named are the built-in ones [default: the server's]
    #[arg(long, value_name = "WEIGHTS", value_parser = blend_weights)]
    blend: Option<BlendWeights>,
    /// Rank only these users, however far from the seeds; may be repeated
    #[arg(long, value_name = "USER,USER", value_delimiter = ',')]
    candidates: Vec<String>,
    /// One more candidate, whose id may hold a comma
    #[arg(long, value_name = "USER")]
    candidate: Vec<String>,
    /// Keep the seeds and those whom they follow
    #[arg(long)]
    include_followed: bool,
    /// Leave this user out; may be repeated
    #[arg(long, value_name = "USER")]
    exclude: Vec<String>,
    #[command(flatten)]
    labels: FilterOptions,
    /// Name up to N users whom a seed follows and who follow each result
    #[arg(long, value_name = "N", default_value_t = 0)]
    explain: u32,
    /// Fill a short list from the global top, and accept unknown seeds
    #[arg(long)]
    fill_from_top: bool,
    /// The effort, in steps [default: by the limit, the seeds' lists, the filter and the graph]
    #[arg(long, value_name = "L")]
    walk_length: Option<u32>,
    /// How to estimate [default: the server's choice]
    #[arg(long)]
    estimator: Option<EstimatorArg>,
    /// The same value on the same stored state gives the same answer
    #[arg(long, value_name = "N")]
    random_seed: Option<u64>,
}

impl ListOptions {
    fn measure(&self) -> PersonalizedMeasureArg {
        let default = if self.blend.is_some() {
            PersonalizedMeasureArg::Blend
        } else {
            PersonalizedMeasureArg::Pagerank
        };
        self.measure.unwrap_or(default)
    }

    /// A request that lacks only its seeds and its position.
    pub(super) fn request(&self, default_random_seed: Option<u64>) -> Result<RecommendRequest> {
        ensure!(
            self.blend.is_none() || self.measure() == PersonalizedMeasureArg::Blend,
            "--blend: the weights are for --measure blend"
        );
        let candidates = [&self.candidates[..], &self.candidate].concat();
        let message = |[three_step, pagerank, follows_seed, followers, following]: [f64; 5]| {
            v1::Blend { three_step, pagerank, follows_seed, followers, following }
        };
        Ok(RecommendRequest {
            seeds: Vec::new(),
            min_position: 0,
            // Without candidates this is 0, which the server reads as 10.
            limit: self.limit.unwrap_or(candidates.len() as u32),
            measure: v1::Measure::from(self.measure()).into(),
            include_followed: self.include_followed,
            exclude: self.exclude.clone(),
            walk_length: self.walk_length.unwrap_or(0),
            estimator: self.estimator.map(v1::Estimator::from).unwrap_or_default().into(),
            random_seed: self.random_seed.or(default_random_seed),
            explain: self.explain,
            fill_from_top: self.fill_from_top,
            candidates,
            filter: self.labels.filter(),
            blend: self.blend.map(BlendWeights::get).map(message),
        })
    }

    /// The columns that these flags call for, after the user's id, each with its cell of `entry`.
    fn columns(&self, entry: &Recommendation) -> Vec<(&'static str, Cell)> {
        let yes_or_no = |flag| Cell::from(if flag { "yes" } else { "no" });
        let mut columns = vec![("score", Cell::Number(entry.score))];
        if self.measure() == PersonalizedMeasureArg::Blend {
            columns.push(("follows_seed", yes_or_no(entry.follows_seed)));
        }
        if self.fill_from_top {
            columns.push(("from_top", yes_or_no(entry.from_top)));
        }
        if self.explain > 0 {
            columns.push(("followed_by", Cell::Text(entry.followed_by.join(", "))));
        }
        columns
    }

    /// `first`, and then the headings of [`ListOptions::columns`].
    pub(super) fn headings(&self, first: &[&'static str]) -> Vec<&'static str> {
        let columns = self.columns(&Recommendation::default());
        first.iter().copied().chain(columns.into_iter().map(|(heading, _)| heading)).collect()
    }

    /// `first`, and then the id and the cells of `entry`.
    pub(super) fn row(&self, first: &[Cell], entry: &Recommendation) -> Vec<Cell> {
        let mut row = first.to_vec();
        row.push(Cell::Text(entry.user.clone()));
        row.extend(self.columns(entry).into_iter().map(|(_, cell)| cell));
        row
    }
}
