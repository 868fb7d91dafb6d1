//! Regrows cut walks, all of them hop by hop, to their full length or to a dead end.

use liverank_dense::{STAGE, prefetch_at};
use liverank_model::{Node, Result, UserKey};
use rand::{Rng, SeedableRng};

use super::{
    diff::Degrees,
    list_copy::ListCopy,
    parallel,
    reroute::{Growing, Reroute},
    sampler::Sampler,
    slot::List,
    spares::Spares,
    users::Users,
};
use crate::random::Random;

/// Grows walks on the graph that `sampler` draws from.
pub(super) struct Grower<'a> {
    pub(super) users: &'a Users,
    pub(super) degrees: &'a Degrees,
    pub(super) sampler: &'a dyn Sampler,
    /// If there is one, it takes the place of the sampler.
    pub(super) copy: Option<&'a ListCopy>,
}

impl Grower<'_> {
    /// Cuts the walks of each piece, of which there are `walks` in all, and regrows them.
    ///
    /// Without `spares`, calls to the sampler are cheap, and the pieces grow apart, on all cores. With
    /// them, they grow together and share each call.
    pub(super) fn reroute<P: Send>(
        &self,
        (pieces, walks): (Vec<P>, usize),
        cut: impl Fn(P) -> Reroute + Sync,
        spares: Option<&mut Spares>,
        random: &mut Random,
    ) -> Result<Vec<Reroute>> {
        if let Some(spares) = spares {
            let mut reroutes = parallel::map(walks, pieces, cut);
            return self.grow_together(&mut reroutes, spares, random).map(|()| reroutes);
        }
        let pieces = pieces.into_iter().map(|piece| (piece, Random::from_rng(random)));
        let cut_and_grow = |(piece, mut random)| {
            let mut reroute = cut(piece);
            match self.copy {
                Some(copy) => walk_over_copy(&mut reroute, copy, &mut random),
                None => self.grow_alone(&mut reroute, &mut random)?,
            }
            Ok(reroute)
        };
        parallel::map(walks, pieces, cut_and_grow).into_iter().collect()
    }

    /// One call to the sampler for each hop.
    fn grow_alone(&self, reroute: &mut Reroute, random: &mut Random) -> Result<()> {
        let (mut walks, mut nodes) = (Vec::new(), Vec::new());
        self.ask_for_steps(reroute, &mut walks, &mut nodes);
        while !nodes.is_empty() {
            let asked = std::mem::replace(&mut walks, Vec::with_capacity(nodes.len()));
            let lists = std::mem::replace(&mut nodes, Vec::with_capacity(asked.len()));
            let samples = self.sampler.sample(lists, random.next_u64())?;
            // Each next step is asked for at once, while its user is still in the cache.
            for (asked, samples) in asked.chunks(2 * STAGE).zip(samples.chunks(2 * STAGE)) {
                for (&walk, user) in asked.iter().zip(self.indices_of(samples)?) {
                    reroute.step(walk, user);
                }
                self.ask_for_steps(reroute, &mut walks, &mut nodes);
            }
        }
        reroute.growing = Vec::new();
        Ok(())
    }

    /// One call to the sampler whenever no walk can go on over spares.
    fn grow_together(
        &self,
        reroutes: &mut [Reroute],
        spares: &mut Spares,
        random: &mut Random,
    ) -> Result<()> {
        loop {
            let (mut nodes, mut stuck) = (Vec::new(), Vec::new());
            for reroute in reroutes.iter_mut() {
                let mut walks = Vec::new();
                walk_over_spares(reroute, spares);
                self.ask_for_steps(reroute, &mut walks, &mut nodes);
                stuck.push(walks);
            }
            if nodes.is_empty() && !spares.need_a_round() {
                return Ok(());
            }
            let wanted = spares.next_wanted(self.degrees);
            nodes.extend(wanted.iter().map(|&list| self.node(list)));
            let mut samples =
                self.indices_of(&self.sampler.sample(nodes, random.next_u64())?)?.into_iter();
            for (reroute, walks) in reroutes.iter_mut().zip(stuck) {
                for (walk, sample) in walks.into_iter().zip(&mut samples) {
                    reroute.step(walk, sample);
                }
            }
            wanted.into_iter().zip(samples).for_each(|(list, sample)| spares.put(list, sample));
        }
    }

    /// Moves each growing walk to `walks`, and appends the node that it steps from to `nodes`. A walk at a
    /// dead end is left to wait there.
    fn ask_for_steps(
        &self,
        reroute: &mut Reroute,
        walks: &mut Vec<Growing>,
        nodes: &mut Vec<Node>,
    ) {
        for stage in reroute.growing.chunks(STAGE) {
            for (user, _) in stage.iter().map(|&walk| reroute.list_of(walk)) {
                prefetch_at(self.degrees, user as usize);
                prefetch_at(self.users.keys(), user as usize);
            }
            for &walk in stage {
                let list @ (user, direction) = reroute.list_of(walk);
                if self.degrees[user as usize][direction as usize] > 0 {
                    nodes.push(self.node(list));
                    walks.push(walk);
                }
            }
        }
        reroute.growing.clear();
    }

    fn node(&self, (user, direction): List) -> Node {
        Node { user: self.users.keys()[user as usize], direction }
    }

    fn indices_of(&self, samples: &[UserKey]) -> Result<Vec<u32>> {
        self.users.require_all(samples, |user| prefetch_at(self.degrees, user as usize))
    }
}

/// Takes each growing walk to its end, or to a dead end.
fn walk_over_copy(reroute: &mut Reroute, copy: &ListCopy, random: &mut Random) {
    while !reroute.growing.is_empty() {
        let room = Vec::with_capacity(reroute.growing.len());
        for stage in std::mem::replace(&mut reroute.growing, room).chunks(STAGE) {
            let samples =
                copy.sample_stage(stage.iter().map(|&walk| reroute.list_of(walk)), random);
            for (&walk, sample) in stage.iter().zip(samples) {
                sample.inspect(|&&user| reroute.step(walk, user));
            }
        }
    }
}

/// Takes each growing walk as far as there are spares. Those that are stuck stay growing.
fn walk_over_spares(reroute: &mut Reroute, spares: &mut Spares) {
    let mut stuck = Vec::new();
    while !reroute.growing.is_empty() {
        for stage in std::mem::take(&mut reroute.growing).chunks(STAGE) {
            stage.iter().for_each(|&walk| spares.prefetch(reroute.list_of(walk).0));
            for &walk in stage {
                match spares.take(reroute.list_of(walk)) {
                    Some(user) => reroute.step(walk, user),
                    None => stuck.push(walk),
                }
            }
        }
    }
    reroute.growing = stuck;
}
