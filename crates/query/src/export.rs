//! Exports the whole graph, or every score, as of one position.
//!
//! An export holds its position in the Social Store's window, and a full window slows writers. So
//! the export is first spooled at full speed to a temporary file, and the client reads from that
//! file. A slow client then delays nobody.

use std::{
    fs::File,
    io::{BufReader, BufWriter, Seek},
    pin::pin,
    time::Instant,
};

use foldhash::HashMap;
use futures::TryStreamExt;
use liverank_log::{FileKind, Frames};
use liverank_model::{Error, Expired, Format, Measure, Position, Reason, Result, UserKey, Wait};
use liverank_rpc::{
    Worker, convert,
    timeouts::{CALL_TIMEOUT, SCORE_DUMP_TIMEOUT},
    v1::{Edge, Event, ExportContent, ExportRequest, ExportResponse, Score, event::Kind},
};
use liverank_social_store::{Action, Hold, Page, Section, TimedEvent};

use crate::{Api, names::id_of};

const SPOOL: FileKind = FileKind { title: b"liverank export\n", newest: Format::FIRST };
/// Even with the longest ids, this keeps a response below gRPC clients' default limit of 4 MiB.
const ITEMS_PER_RESPONSE: usize = 5_000;

/// Writes the responses of one export to its spool file.
struct Exporter<'a> {
    api: &'a Api,
    worker: &'a Worker,
    hold: &'a Hold,
    spool: Frames<BufWriter<File>>,
    response_count: usize,
}

impl Api {
    /// Spools the whole export, and returns an iterator that reads its responses back.
    pub fn export(
        &self,
        request: ExportRequest,
        worker: &Worker,
        wait: Wait,
    ) -> Result<impl Iterator<Item = Result<ExportResponse>> + use<>> {
        let content = convert::decode_enum("content", request.content)?;
        let measure = convert::measure(request.measure)?;
        worker.block_on(self.social.counts(wait))?;
        let hold = worker.block_on(Hold::new(self.social.clone(), wait.min_position))?;
        let file =
            tempfile::tempfile().map_err(|error| Error::from(error).at("a temporary file"))?;
        let spool = Frames::create(BufWriter::new(file), &SPOOL, Format::FIRST)?;
        let mut exporter = Exporter { api: self, worker, hold: &hold, spool, response_count: 0 };
        match content {
            ExportContent::Scores => exporter.write_scores(measure)?,
            ExportContent::EdgesAndScores => {
                exporter.write_scores(measure)?;
                exporter.write_edges()?;
            }
            ExportContent::Unspecified | ExportContent::Edges => exporter.write_edges()?,
            ExportContent::Everything => {
                let needed = worker.block_on(self.social.condition(exporter.wait()))?.format;
                check_caller_reads(needed, Format::from_field(request.format))?;
                exporter.write_timed_events()?;
                exporter.write_edges()?;
            }
        }
        // An empty export still reports its position.
        if exporter.response_count == 0 {
            exporter.write_response(Vec::new(), Vec::new())?;
        }
        let mut file =
            exporter.spool.into_inner().into_inner().map_err(|error| error.into_error())?;
        file.rewind()?;
        let mut spool = Frames::open(BufReader::new(file), &SPOOL)?;
        Ok((0..exporter.response_count).map(move |_| spool.read()))
    }
}

/// A caller drops the fields that it does not know, and would save a backup without them.
fn check_caller_reads(needed: Format, understood: Format) -> Result<()> {
    if needed <= understood {
        return Ok(());
    }
    Err(Reason::Mismatch.because(format!(
        "format: the data has format {needed}, and the caller reads up to format {understood}; use a newer release")))
}

impl Exporter<'_> {
    /// Writes a follow for each edge, and an `add_user` for each user without an edge.
    fn write_edges(&mut self) -> Result<()> {
        self.for_each_page(Section::Following, |exporter, page| {
            let followees: Vec<_> =
                page.users.iter().flat_map(|user| user.following.iter().copied()).collect();
            let mut followees = exporter
                .worker
                .block_on(exporter.api.ids(&followees, exporter.wait()))?
                .into_iter();
            let mut events = Vec::new();
            for user in page.users {
                let id = id_of(user.key, user.name);
                for followee in followees.by_ref().take(user.following.len()) {
                    let lost = || Expired::Window.because("a name has left the window");
                    events.push(Event::follow(&id, followee.ok_or_else(lost)?));
                }
                if user.following_count == 0 && user.followers_count == 0 {
                    events.push(Kind::AddUser(id).into());
                }
            }
            exporter.write_events(events)
        })
    }

    /// Writes the remembered timed events. An event is skipped if it names a removed user with a
    /// hashed id, since that id is no longer kept.
    fn write_timed_events(&mut self) -> Result<()> {
        self.for_each_page(Section::TimedEvents, |exporter, page| {
            let keys = page.stamps.iter().flat_map(|timed| timed.action.users());
            let keys: Vec<_> = keys.filter(|key| key.is_hashed()).collect();
            let names =
                exporter.worker.block_on(exporter.api.present_ids(&keys, exporter.wait()))?;
            let names: HashMap<_, _> = keys.into_iter().zip(names).collect();
            let id = |key: UserKey| match names.get(&key) {
                Some(name) => name.clone(),
                None => Some(key.0.to_string()),
            };
            let events = page.stamps.iter().filter_map(|timed| event_of(timed, id));
            exporter.write_events(events.collect())
        })
    }

    fn write_scores(&mut self, measure: Measure) -> Result<()> {
        let scores = self.dump_scores(measure)?;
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

    /// Reads every score at one position, and moves the hold to that position.
    ///
    /// Every PageRank shard must stop at exactly that position. If one has already passed it, the
    /// next attempt picks a position further beyond the log's end. If the shards do not reach it in
    /// time, the next attempt picks the log's end again.
    fn dump_scores(&mut self, measure: Measure) -> Result<HashMap<UserKey, f64>> {
        let Self { api, worker, hold, .. } = *self;
        let (deadline, mut lead) = (Instant::now() + CALL_TIMEOUT, 0);
        loop {
            let end = worker.block_on(api.log.end())?;
            let position = Position(end.0 + lead / 2);
            // Hold the log's end, not `position`: writers may stop short of `position`, and a hold
            // cannot move back.
            hold.advance(end);
            let dump = api.pagerank.dump(measure, position, Instant::now() + SCORE_DUMP_TIMEOUT);
            match worker.block_on(dump) {
                Ok(scores) => {
                    hold.advance(position);
                    return Ok(scores);
                }
                Err(error) if Instant::now() > deadline => return Err(error),
                Err(error) if error.expired() == Some(Expired::Walks) => lead = 2 * lead + 1,
                Err(error) if error.reason() == Reason::DeadlineExceeded => lead = 0,
                Err(error) => return Err(error),
            }
        }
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

    fn wait(&self) -> Wait {
        Wait { min_position: self.hold.position(), deadline: Instant::now() + CALL_TIMEOUT }
    }

    fn write_events(&mut self, events: Vec<Event>) -> Result<()> {
        let mut events = events.into_iter();
        while events.len() > 0 {
            self.write_response(events.by_ref().take(ITEMS_PER_RESPONSE).collect(), Vec::new())?;
        }
        Ok(())
    }

    fn write_response(&mut self, events: Vec<Event>, scores: Vec<Score>) -> Result<()> {
        self.response_count += 1;
        let response = ExportResponse { events, scores, position: self.hold.position().0 };
        self.spool.write(&response).map_err(|error| error.at("a temporary file"))
    }
}

fn event_of(timed: &TimedEvent, id: impl Fn(UserKey) -> Option<String>) -> Option<Event> {
    let edge = |edge: liverank_model::Edge| Some(Edge::new(id(edge.follower)?, id(edge.followee)?));
    let kind = match timed.action {
        Action::Follow(ends) => Kind::Follow(edge(ends)?),
        Action::Unfollow(ends) => Kind::Unfollow(edge(ends)?),
        Action::AddUser(user) => Kind::AddUser(id(user)?),
        Action::RemoveUser(user) => Kind::RemoveUser(id(user)?),
    };
    Some(Event { kind: Some(kind), time: Some(convert::timestamp(timed.time)) })
}
