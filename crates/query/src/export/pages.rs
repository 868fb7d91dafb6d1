//! Turns the Social Store's pages at one position into the responses of an export.

use std::{pin::pin, time::Instant};

use foldhash::HashMap;
use futures::TryStreamExt;
use liverank_model::{
    Edge as KeyEdge, Error, Expired, Format, Label, LabelSet, Restriction, Result, UserKey, Wait,
};
use liverank_rpc::{
    Worker, convert,
    timeouts::CALL_TIMEOUT,
    v1::{Edge, Event, ExportResponse, Labels, Score, event::Kind},
};
use liverank_social_store::{Action, Hold, Page, Section, SocialStore, TimedEvent, id_of};

/// Even with the longest ids, this keeps a response below gRPC clients' default limit of 4 MiB.
const ITEMS_PER_RESPONSE: usize = 5_000;

/// Where the responses of an export go.
pub type Sink<'a> = &'a mut dyn FnMut(ExportResponse) -> Result<()>;

/// Writes the responses of one export.
pub struct Exporter<'a> {
    social: &'a SocialStore,
    worker: &'a Worker,
    hold: &'a Hold,
    sink: Sink<'a>,
    format: Format,
    /// If set, every follow gets a weight, so that the first one tells a reader what to expect.
    has_weights: bool,
    has_written: bool,
}

impl<'a> Exporter<'a> {
    /// An export of `social` at the position of `hold`.
    pub fn new(
        social: &'a SocialStore,
        hold: &'a Hold,
        worker: &'a Worker,
        sink: Sink<'a>,
    ) -> Result<Self> {
        let mut exporter = Self {
            social,
            worker,
            hold,
            sink,
            format: Format::FIRST,
            has_weights: false,
            has_written: false,
        };
        let (graph, _) = worker.block_on(social.summary(exporter.wait()))?;
        (exporter.format, exporter.has_weights) = (graph.format, graph.has_weights);
        Ok(exporter)
    }

    /// The format that the whole data set needs.
    pub fn format(&self) -> Format {
        self.format
    }

    /// Writes the events that rebuild the whole data set.
    pub fn write_everything(&mut self) -> Result<()> {
        self.write_timed_events()?;
        self.write_edges()?;
        // A store of the first release does not know these sections.
        if self.format >= Format::SECOND {
            self.write_labels()?;
            self.write_restrictions()?;
        }
        Ok(())
    }

    /// An empty export still reports its position.
    pub(super) fn finish(mut self) -> Result<()> {
        if self.has_written { Ok(()) } else { self.write_response(Vec::new(), Vec::new()) }
    }

    /// Writes a follow for each edge, and an `add_user` for each user without an edge.
    pub(super) fn write_edges(&mut self) -> Result<()> {
        self.for_each_page(Section::Following, |exporter, page| {
            let followees: Vec<_> =
                page.users.iter().flat_map(|user| user.following.keys.iter().copied()).collect();
            let mut followees = exporter.ids(&followees)?.into_iter();
            let mut events = Vec::new();
            for user in page.users {
                let id = id_of(user.key, user.name);
                for ((_, weighting), followee) in user.following.iter().zip(&mut followees) {
                    let follow = Event::follow(&id, followee).weighted(weighting);
                    let weight = exporter.has_weights.then(|| weighting.weight.get());
                    events.push(Event { weight, ..follow });
                }
                if user.following_count == 0 && user.followers_count == 0 {
                    events.push(Kind::AddUser(id).into());
                }
            }
            exporter.write_events(events)
        })
    }

    fn write_labels(&mut self) -> Result<()> {
        self.for_each_page(Section::Labels, |exporter, page| {
            let users: Vec<_> = page.labels.iter().map(|&(user, _)| user).collect();
            let labelled = exporter.ids(&users)?.into_iter().zip(&page.labels);
            exporter.write_events(
                labelled.map(|(id, (_, labels))| labels_kind(id, labels).into()).collect(),
            )
        })
    }

    fn write_restrictions(&mut self) -> Result<()> {
        self.for_each_page(Section::OwnRestrictions, |exporter, page| {
            let users: Vec<_> = page
                .restrictions
                .iter()
                .flat_map(|(_, edge)| [edge.follower, edge.followee])
                .collect();
            let ids = exporter.ids(&users)?;
            let event =
                |(&(restriction, _), [user, other]): (&(Restriction, KeyEdge), &[String; 2])| {
                    restriction_kind(restriction, true, Edge::new(user, other)).into()
                };
            exporter
                .write_events(page.restrictions.iter().zip(ids.as_chunks().0).map(event).collect())
        })
    }

    /// The ids of users who have one at the held position.
    fn ids(&self, users: &[UserKey]) -> Result<Vec<String>> {
        let ids = self.worker.block_on(self.social.ids(users, self.wait()))?;
        ids.into_iter().collect::<Option<_>>().ok_or_else(lost_name)
    }

    /// Writes the remembered timed events. An event is skipped if it names a removed user with a
    /// hashed id, since that id is no longer kept.
    ///
    /// A removal stands for every unfollow, unhide and unblock of its user up to its time. Those are
    /// left out, since they would tell whom the removed user followed.
    fn write_timed_events(&mut self) -> Result<()> {
        let removal_times = self.removal_times()?;
        let is_covered = |timed: &TimedEvent| match timed.action {
            Action::Unfollow(_) | Action::Lift(..) => {
                timed.action.users().any(|user| removal_times.get(&user) >= Some(&timed.time))
            }
            Action::RemoveUser(user) => removal_times.get(&user) > Some(&timed.time),
            Action::Follow(_)
            | Action::AddUser(_)
            | Action::Restrict(..)
            | Action::SetLabels(_) => false,
        };
        self.for_each_page(Section::TimedEvents, |exporter, mut page| {
            page.stamps.retain(|timed| !is_covered(timed));
            let keys = page.stamps.iter().flat_map(|timed| timed.action.users());
            let keys: Vec<_> = keys.filter(|key| key.is_hashed()).collect();
            let names =
                exporter.worker.block_on(exporter.social.present_ids(&keys, exporter.wait()))?;
            let mut names: HashMap<_, _> = keys.into_iter().zip(names).collect();
            // A hide or a block keeps the ids of its users, even if they are not in the graph.
            let restricting =
                page.stamps.iter().filter(|timed| matches!(timed.action, Action::Restrict(..)));
            let keys: Vec<_> = restricting.flat_map(|timed| timed.action.users()).collect();
            names.extend(keys.iter().copied().zip(exporter.ids(&keys)?.into_iter().map(Some)));
            let id = |key: UserKey| match names.get(&key) {
                Some(name) => name.clone(),
                None => Some(key.0.to_string()),
            };
            let events = page.stamps.iter().filter_map(|timed| event_of(timed, id));
            exporter.write_events(events.collect())
        })
    }

    /// The time of the latest remembered removal of each user who has one.
    fn removal_times(&mut self) -> Result<HashMap<UserKey, i64>> {
        let mut times = HashMap::default();
        self.for_each_page(Section::TimedEvents, |_, page| {
            for TimedEvent { action, time, .. } in page.stamps {
                if let Action::RemoveUser(user) = action {
                    let latest = times.entry(user).or_insert(time);
                    *latest = time.max(*latest);
                }
            }
            Ok(())
        })?;
        Ok(times)
    }

    pub(super) fn write_scores(&mut self, scores: &HashMap<UserKey, f64>) -> Result<()> {
        self.for_each_page(Section::Users, |exporter, page| {
            let mut users = page.users.into_iter().map(|user| Score {
                score: scores.get(&user.key).copied().unwrap_or_default(),
                user: id_of(user.key, user.name),
            });
            while users.len() > 0 {
                exporter.write_response(
                    Vec::new(),
                    users.by_ref().take(ITEMS_PER_RESPONSE).collect(),
                )?;
            }
            Ok(())
        })
    }

    fn for_each_page(
        &mut self,
        section: Section,
        mut handle: impl FnMut(&mut Self, Page) -> Result<()>,
    ) -> Result<()> {
        let mut pages = pin!(self.hold.pages(section));
        while let Some(page) = self.worker.block_on(pages.try_next())? {
            handle(self, page)?;
        }
        Ok(())
    }

    pub(super) fn wait(&self) -> Wait {
        Wait { min_position: self.hold.position(), deadline: Instant::now() + CALL_TIMEOUT }
    }

    fn write_events(&mut self, events: Vec<Event>) -> Result<()> {
        // An event with the most and longest labels is as large as eight with the longest ids.
        let has_labels = events.iter().any(|event| matches!(event.kind, Some(Kind::SetLabels(_))));
        let per_response = if has_labels { ITEMS_PER_RESPONSE / 8 } else { ITEMS_PER_RESPONSE };
        let mut events = events.into_iter();
        while events.len() > 0 {
            self.write_response(events.by_ref().take(per_response).collect(), Vec::new())?;
        }
        Ok(())
    }

    fn write_response(&mut self, events: Vec<Event>, scores: Vec<Score>) -> Result<()> {
        self.has_written = true;
        let response = ExportResponse { events, scores, position: self.hold.position().0 };
        (self.sink)(response)
    }
}

fn event_of(timed: &TimedEvent, id: impl Fn(UserKey) -> Option<String>) -> Option<Event> {
    let edge = |edge: KeyEdge| Some(Edge::new(id(edge.follower)?, id(edge.followee)?));
    let kind = match timed.action {
        Action::Follow(ends) => Kind::Follow(edge(ends)?),
        Action::Unfollow(ends) => Kind::Unfollow(edge(ends)?),
        Action::AddUser(user) => Kind::AddUser(id(user)?),
        Action::RemoveUser(user) => Kind::RemoveUser(id(user)?),
        Action::Restrict(restriction, ends) => restriction_kind(restriction, true, edge(ends)?),
        Action::Lift(restriction, ends) => restriction_kind(restriction, false, edge(ends)?),
        Action::SetLabels(user) => labels_kind(id(user)?, &timed.labels),
    };
    Some(
        Event { time: Some(convert::timestamp(timed.time)), ..kind.into() }
            .weighted(timed.weighting),
    )
}

fn restriction_kind(restriction: Restriction, is_made: bool, edge: Edge) -> Kind {
    match (restriction, is_made) {
        (Restriction::Hide, true) => Kind::Hide(edge),
        (Restriction::Hide, false) => Kind::Unhide(edge),
        (Restriction::Block, true) => Kind::Block(edge),
        (Restriction::Block, false) => Kind::Unblock(edge),
    }
}

fn labels_kind(user: String, labels: &LabelSet) -> Kind {
    Kind::SetLabels(Labels { user, labels: Label::texts(labels) })
}

fn lost_name() -> Error {
    Expired::Window.because("a name has left the window")
}
