//! Gives the walks the Social Store's graph as of the held position.

use std::pin::pin;

use futures::TryStreamExt;
use liverank_model::{Node, Reason, Result, Strength, UserDegrees, UserKey, Weighting};
use liverank_rpc::{Worker, read_ahead};
use liverank_social_store::{Hold, Page, PageUser, Section};
use liverank_walks::{EdgeVisitor, Sampler};

#[derive(Clone, Copy)]
pub(crate) struct HoldSampler<'a> {
    pub(crate) hold: &'a Hold,
    pub(crate) worker: &'a Worker,
    pub(crate) has_weights: bool,
}

impl HoldSampler<'_> {
    /// Calls `visit` with every user, a part at a time.
    pub(crate) fn read_users(&self, visit: impl FnMut(&[UserDegrees]) -> Result<()>) -> Result<()> {
        let degrees_of = |user: &PageUser| UserDegrees {
            user: user.key,
            degrees: [user.following_count, user.followers_count],
        };
        self.read_pages(
            Section::Users,
            |page| Ok(page.users.iter().map(degrees_of).collect()),
            visit,
        )
    }

    /// Calls `visit` with the items of each page of `section`, while the next is read.
    fn read_pages<T: Send>(
        &self,
        section: Section,
        items_of: impl Fn(Page) -> Result<Vec<T>> + Sync,
        mut visit: impl FnMut(&[T]) -> Result<()>,
    ) -> Result<()> {
        let mut pages = pin!(self.hold.pages(section));
        let next = || self.worker.block_on(pages.try_next())?.map(&items_of).transpose();
        read_ahead(next, |items: Vec<T>| visit(&items))
    }
}

impl Sampler for HoldSampler<'_> {
    fn sample(&self, nodes: Vec<Node>, seed: u64) -> Result<Vec<UserKey>> {
        self.worker.retry(|| self.hold.sample(&nodes, seed))
    }

    fn totals(&self, nodes: Vec<Node>) -> Result<Vec<Strength>> {
        self.worker.retry(|| self.hold.totals(&nodes))
    }

    fn has_weights(&self) -> bool {
        self.has_weights
    }

    fn read_edges(&self, visit: &mut EdgeVisitor) -> Result<()> {
        let edges_of = |page: Page| {
            let mut weightings = page.users.iter().flat_map(|user| &user.following.weightings);
            // Another replica than this one may have said that there are none.
            if weightings.any(|&weighting| weighting != Weighting::PLAIN) {
                return Err(Reason::Unavailable.because("the graph has weights after all"));
            }
            let edges = page
                .users
                .iter()
                .flat_map(|user| user.following.keys.iter().map(|&followee| [user.key, followee]));
            Ok(edges.collect())
        };
        self.read_pages(Section::Following, edges_of, visit)
    }

    fn is_remote(&self) -> bool {
        self.hold.is_remote()
    }
}
