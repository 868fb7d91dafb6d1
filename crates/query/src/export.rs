//! The whole graph, or every score, at one position.
//!
//! An export holds its position in the Social Store's window, and a full window slows writers. So it
//! is first read at full speed into a temporary file, and a slow client then holds up nobody.

use std::{
    fs::File,
    io::{BufReader, BufWriter, Seek},
    pin::pin,
    time::Instant,
};

use foldhash::HashMap;
use futures::TryStreamExt;
use liverank_log::Frames;
use liverank_model::{Error, Expired, Measure, Position, Reason, Result, UserKey, Wait};
use liverank_rpc::{
    Worker, convert,
    timeouts::{CALL_TIMEOUT, SCORE_DUMP_TIMEOUT},
    v1::{Edge, Event, ExportContent, ExportRequest, ExportResponse, Score, event::Kind},
};
use liverank_social_store::{Action, Hold, Page, Section, TimedEvent};

use crate::Api;

const TITLE: &[u8; 16] = b"liverank export\n";
/// With the longest ids, a response stays below the 4 MiB that gRPC clients take by default.
const ITEMS_PER_RESPONSE: usize = 5_000;

struct Export<'a> {
    api: &'a Api,
    worker: &'a Worker,
    hold: &'a Hold,
    spool: Frames<BufWriter<File>>,
    responses: usize,
}

impl Api {
    /// Reads everything, and returns the responses.
    pub fn export(
        &self,
        request: ExportRequest,
        worker: &Worker,
        wait: Wait,
    ) -> Result<impl Iterator<Item = Result<ExportResponse>> + use<>> {
        let content = convert::known("content", request.content)?;
        let measure = convert::measure(request.measure)?;
        worker.block_on(self.social.counts(wait))?;
        let hold = worker.block_on(Hold::new(self.social.clone(), wait.min_position))?;
        let file =
            tempfile::tempfile().map_err(|error| Error::from(error).at("a temporary file"))?;
        let spool = Frames::create(BufWriter::new(file), TITLE)?;
        let mut export = Export { api: self, worker, hold: &hold, spool, responses: 0 };
        match content {
            ExportContent::Scores => export.scores(measure)?,
            ExportContent::EdgesAndScores => {
                export.scores(measure).and_then(|()| export.edges())?
            }
            ExportContent::Unspecified | ExportContent::Edges => export.edges()?,
            ExportContent::Everything => export.timed_events().and_then(|()| export.edges())?,
        }
        if export.responses == 0 {
            export.respond(Vec::new(), Vec::new())?;
        }
        let mut file =
            export.spool.into_inner().into_inner().map_err(|error| error.into_error())?;
        file.rewind()?;
        let mut spool = Frames::open(BufReader::new(file), TITLE)?;
        Ok((0..export.responses).map(move |_| spool.read()))
    }
}

impl Export<'_> {
    fn edges(&mut self) -> Result<()> {
        self.each_page(Section::Following, |export, page| {
            let followees: Vec<_> =
                page.users.iter().flat_map(|user| user.following.iter().copied()).collect();
            let mut followees =
                export.worker.block_on(export.api.ids(&followees, export.wait()))?.into_iter();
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
            export.respond_with(events)
        })
    }

    /// Those whose ids are known: a hashed id is kept only for a user who exists.
    fn timed_events(&mut self) -> Result<()> {
        self.each_page(Section::TimedEvents, |export, page| {
            let keys = page.stamps.iter().flat_map(|stamp| stamp.action.users());
            let keys: Vec<_> = keys.filter(|key| key.is_hashed()).collect();
            let names = export.worker.block_on(export.api.present_ids(&keys, export.wait()))?;
            let names: HashMap<_, _> = keys.into_iter().zip(names).collect();
            let id =
                |key: UserKey| names.get(&key).cloned().unwrap_or_else(|| Some(key.0.to_string()));
            export
                .respond_with(page.stamps.iter().filter_map(|stamp| event_of(stamp, id)).collect())
        })
    }

    fn scores(&mut self, measure: Measure) -> Result<()> {
        let scores = self.dump(measure)?;
        self.each_page(Section::Users, |export, page| {
            let mut users = page.users.into_iter().map(|user| Score {
                score: scores.get(&user.key).copied().unwrap_or_default(),
                user: id_of(user.key, user.name),
            });
            while users.len() > 0 {
                export.respond(Vec::new(), users.by_ref().take(ITEMS_PER_RESPONSE).collect())?;
            }
            Ok(())
        })
    }

    /// Every shard must stop at the held position. If one has passed it, a later one is tried,
    /// further ahead of the log each time.
    fn dump(&mut self, measure: Measure) -> Result<HashMap<UserKey, f64>> {
        let Self { api, worker, hold, .. } = *self;
        let (give_up, mut ahead) = (Instant::now() + CALL_TIMEOUT, 0);
        loop {
            let end = worker.block_on(api.log.end())?;
            let position = Position(end.0 + ahead / 2);
            // A hold beyond the log's end could not move back if the writers stop before it.
            hold.advance(end);
            match worker.block_on(api.pagerank.dump(
                measure,
                position,
                Instant::now() + SCORE_DUMP_TIMEOUT,
            )) {
                Ok(scores) => {
                    hold.advance(position);
                    break Ok(scores);
                }
                Err(error) if Instant::now() > give_up => break Err(error),
                Err(error) if error.expired() == Some(Expired::Walks) => ahead = 2 * ahead + 1,
                Err(error) if error.reason() == Reason::DeadlineExceeded => ahead = 0,
                Err(error) => break Err(error),
            }
        }
    }

    fn each_page(
        &mut self,
        section: Section,
        mut take: impl FnMut(&mut Self, Page) -> Result<()>,
    ) -> Result<()> {
        let mut pages = pin!(self.hold.pages(section));
        while let Some(page) = self.worker.block_on(pages.try_next())? {
            take(self, page)?;
        }
        Ok(())
    }

    fn wait(&self) -> Wait {
        Wait { min_position: self.hold.position(), deadline: Instant::now() + CALL_TIMEOUT }
    }

    fn respond_with(&mut self, events: Vec<Event>) -> Result<()> {
        let mut events = events.into_iter();
        while events.len() > 0 {
            self.respond(events.by_ref().take(ITEMS_PER_RESPONSE).collect(), Vec::new())?;
        }
        Ok(())
    }

    fn respond(&mut self, events: Vec<Event>, scores: Vec<Score>) -> Result<()> {
        self.responses += 1;
        let response = ExportResponse { events, scores, position: self.hold.position().0 };
        self.spool.write(&response).map_err(|error| error.at("a temporary file"))
    }
}

fn id_of(key: UserKey, name: String) -> String {
    if key.is_hashed() { name } else { key.0.to_string() }
}

fn event_of(stamp: &TimedEvent, id: impl Fn(UserKey) -> Option<String>) -> Option<Event> {
    let edge = |edge: liverank_model::Edge| Some(Edge::new(id(edge.follower)?, id(edge.followee)?));
    let kind = match stamp.action {
        Action::Follow(ends) => Kind::Follow(edge(ends)?),
        Action::Unfollow(ends) => Kind::Unfollow(edge(ends)?),
        Action::AddUser(user) => Kind::AddUser(id(user)?),
        Action::RemoveUser(user) => Kind::RemoveUser(id(user)?),
    };
    Some(Event { kind: Some(kind), time: Some(convert::timestamp(stamp.time)) })
}
