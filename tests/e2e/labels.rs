//! Labels, hides and blocks: a model of who may be shown, the limits, and the commands.

use std::collections::{BTreeMap, BTreeSet};

use liverank_rpc::v1::{event::Kind, *};
use liverank_walks::Random;
use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use tonic::Code;

use crate::harness::*;

const NEVER_SHOW: &str = "--never-show suspended";
/// Each with the share of the users who have it.
const LABELS: [(&str, f64); 4] =
    [("common", 0.6), ("lang:fi", 0.3), ("rare", 0.04), ("suspended", 0.1)];
const USERS: u32 = 120;
const ALL_MEASURES: [Measure; 5] = [
    Measure::Pagerank,
    Measure::SalsaAuthority,
    Measure::SalsaHub,
    Measure::ThreeStep,
    Measure::Blend,
];

fn set_labels(user: &str, labels: impl IntoIterator<Item = impl Into<String>>) -> Event {
    Kind::SetLabels(Labels {
        user: user.into(),
        labels: labels.into_iter().map(Into::into).collect(),
    })
    .into()
}

fn filter([all_of, any_of, none_of]: [&str; 3]) -> LabelFilter {
    let words = |text: &str| text.split_whitespace().map(String::from).collect();
    LabelFilter { all_of: words(all_of), any_of: words(any_of), none_of: words(none_of) }
}

/// What a seeded history of every kind of event must leave.
struct Model {
    random: Random,
    users: BTreeMap<String, BTreeSet<String>>,
    follows: Edges,
    hides: Edges,
    blocks: Edges,
}

impl Model {
    fn new() -> Self {
        let (users, follows, hides, blocks) = Default::default();
        Self { random: Random::seed_from_u64(1), users, follows, hides, blocks }
    }

    /// Half of the ids are hashed. The users from `USERS` up are only ever hidden or blocked.
    fn random_user(&mut self, among: u32) -> String {
        let number = self.random.random_range(0..among);
        if number.is_multiple_of(2) { number.to_string() } else { format!("u{number}") }
    }

    fn next_event(&mut self) -> Event {
        let kind = self.random.random_range(0..200);
        let among = if kind < 120 { USERS } else { USERS + 10 };
        let (a, b) = (self.random_user(among), self.random_user(among));
        let (pair, edge) = ((a.clone(), b.clone()), Edge::new(&a, &b));
        let lift = |pairs: &mut Edges| {
            let existing = pairs.range(pair.clone()..).next().unwrap_or(&pair).clone();
            pairs.remove(&existing);
            Edge::new(existing.0, existing.1)
        };
        match kind {
            0..2 => {
                self.users.remove(&a);
                for pairs in [&mut self.follows, &mut self.hides, &mut self.blocks] {
                    pairs.retain(|(first, second)| *first != a && *second != a);
                }
                Kind::RemoveUser(a).into()
            }
            2..30 => {
                let labels = LABELS.iter().filter(|(_, share)| self.random.random_bool(*share));
                let labels: BTreeSet<_> = labels.map(|(label, _)| label.to_string()).collect();
                self.users.insert(a.clone(), labels.clone());
                set_labels(&a, labels.into_iter().rev())
            }
            30..120 => {
                [a, b].into_iter().for_each(|user| _ = self.users.entry(user).or_default());
                self.follows.insert(pair);
                Kind::Follow(edge).into()
            }
            120..130 => Kind::Unhide(lift(&mut self.hides)).into(),
            130..140 => Kind::Unblock(lift(&mut self.blocks)).into(),
            140..175 => {
                self.hides.insert(pair);
                Kind::Hide(edge).into()
            }
            _ => {
                self.blocks.insert(pair);
                Kind::Block(edge).into()
            }
        }
    }

    async fn write(&mut self, api: &Api, count: usize) {
        let events: Vec<_> = (0..count).map(|_| self.next_event()).collect();
        let requests: Vec<_> = events.chunks(100).map(<[_]>::to_vec).collect();
        api.try_stream(requests.into_iter()).await.1.unwrap();
    }

    fn may_show(&self, user: &str, seeds: &[String], filter: &LabelFilter) -> bool {
        let has = |label: &String| self.users[user].contains(label);
        let is_restricted = seeds.iter().any(|seed| {
            let (pair, reversed) =
                ((seed.clone(), user.to_owned()), (user.to_owned(), seed.clone()));
            self.hides.contains(&pair)
                || self.blocks.contains(&pair)
                || self.blocks.contains(&reversed)
        });
        filter.all_of.iter().all(has)
            && (filter.any_of.is_empty() || filter.any_of.iter().any(has))
            && !filter.none_of.iter().any(has)
            && !has(&"suspended".into())
            && !is_restricted
    }

    async fn check(&mut self, api: &Api) {
        assert_eq!(api.size().await, (self.users.len() as u64, self.follows.len() as u64));
        self.check_stored(api).await;
        for words in [
            ["", "", ""],
            ["common", "", "lang:fi"],
            ["", "rare lang:fi", ""],
            ["rare", "", ""],
            ["nobody", "", ""],
            ["", "", "common"],
        ] {
            self.check_top(api, filter(words)).await;
            for measure in ALL_MEASURES {
                self.check_recommendations(api, measure, filter(words)).await;
            }
        }
    }

    async fn check_stored(&self, api: &Api) {
        let min_position = api.log_end().await;
        for (user, labels) in &self.users {
            let found =
                api.graph().get_user(GetUserRequest { user: user.clone(), min_position }).await;
            assert!(found.unwrap().get_ref().labels.iter().eq(labels), "{user}");
        }
        for (direction, pairs) in
            [(Direction::Hidden, &self.hides), (Direction::Blocked, &self.blocks)]
        {
            let mut listed = Edges::new();
            for user in
                pairs.iter().map(|(user, _)| user).chain(self.users.keys()).collect::<BTreeSet<_>>()
            {
                let request = ListNeighborsRequest {
                    user: user.clone(),
                    direction: direction.into(),
                    page_size: 3,
                    ..Default::default()
                };
                listed.extend(
                    api.neighbors(request).await.into_iter().map(|other| (user.clone(), other)),
                );
            }
            assert_eq!(listed, *pairs);
        }
    }

    async fn check_top(&self, api: &Api, filter: LabelFilter) {
        let scores = api.scores(Measure::Pagerank, self.users.keys()).await;
        let mut expected: Vec<_> = scores
            .iter()
            .filter(|(user, _)| self.may_show(user, &[], &filter))
            .map(|(_, &score)| score)
            .collect();
        expected.sort_by(|a, b| b.total_cmp(a));
        expected.truncate(5);
        let request = ListTopRequest {
            limit: 5,
            filter: Some(filter.clone()),
            min_position: api.log_end().await,
            ..Default::default()
        };
        let top = api.ranks().list_top(request).await.unwrap().into_inner().scores;
        assert!(
            top.iter().all(|entry| self.may_show(&entry.user, &[], &filter)
                && scores[&entry.user] == entry.score)
        );
        assert!(top.iter().map(|entry| entry.score).eq(expected), "{filter:?}");
    }

    /// With `fill_from_top`, a list that has room for everyone holds exactly those who may be shown.
    async fn check_recommendations(&mut self, api: &Api, measure: Measure, filter: LabelFilter) {
        let seeds = [self.random_user(USERS), self.random_user(USERS + 10)];
        let is_new = |user: &String| {
            seeds
                .iter()
                .all(|seed| seed != user && !self.follows.contains(&(seed.clone(), user.clone())))
        };
        let shown: BTreeSet<_> = self
            .users
            .keys()
            .filter(|user| is_new(user) && self.may_show(user, &seeds, &filter))
            .cloned()
            .collect();
        let everyone: Vec<_> = self.users.keys().cloned().collect();
        let some: Vec<_> = everyone.sample(&mut self.random, 40).cloned().collect();
        for (limit, candidates) in [(200, Vec::new()), (3, Vec::new()), (200, some)] {
            let request = RecommendRequest {
                seeds: seeds.iter().flat_map(|seed| request_for(seed).seeds).collect(),
                measure: measure.into(),
                filter: Some(filter.clone()),
                limit,
                candidates: candidates.clone(),
                // The effort grows only if it is left to the server.
                walk_length: if limit == 3 { 0 } else { 2_000 },
                explain: 100,
                fill_from_top: true,
                ..request_for("")
            };
            let list = api.recommend(request).await.recommendations;
            let allowed: Vec<_> = shown
                .iter()
                .filter(|user| candidates.is_empty() || candidates.contains(user))
                .collect();
            assert_eq!(
                list.len(),
                allowed.len().min(limit as usize),
                "{measure:?}, {filter:?}, {seeds:?}"
            );
            for Recommendation { user, followed_by, .. } in list {
                assert!(allowed.contains(&&user), "{measure:?}, {filter:?}, {seeds:?}: {user}");
                let connects = |other: &&String| {
                    seeds
                        .iter()
                        .any(|seed| self.follows.contains(&(seed.clone(), other.to_string())))
                        && self.follows.contains(&(other.to_string(), user.clone()))
                        && self.may_show(other, &seeds, &LabelFilter::default())
                };
                assert_eq!(
                    BTreeSet::from_iter(&followed_by),
                    everyone.iter().filter(connects).collect()
                );
            }
        }
    }
}

#[tokio::test]
async fn one_process_agrees_with_the_model_through_a_restart_a_restore_and_an_export() {
    let (mut model, mut server) =
        (Model::new(), Serve::start(&format!("{NEVER_SHOW} --snapshot-events 1500")).await);
    model.write(&server.api, 2_000).await;
    server.process.wait_for_log("wrote a snapshot").await;
    model.write(&server.api, 300).await;
    server.restart().await;
    model.check(&server.api).await;

    let (backup, restored) =
        (server.file("backup").display().to_string(), Serve::start(NEVER_SHOW).await);
    server.api.run(&format!("backup {backup}")).success();
    restored.api.run(&format!("restore {backup}")).success();
    model.write(&restored.api, 300).await;
    model.check(&restored.api).await;

    let Serve { api, .. } = &Serve::start("").await;
    api.pipe("import -", restored.api.run("export --everything").success().as_bytes()).success();
    model.check_stored(api).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cluster_agrees_with_the_model_through_resharding_and_a_backup_of_its_folders() {
    const SNAPSHOTS: &str = "--snapshot-interval 1s";
    let Some((mut cluster, api)) = Cluster::start(Layout(2, 1), SNAPSHOTS, "").await else {
        return;
    };
    let (mut model, three) = (Model::new(), Layout(3, 1));
    model.write(&api, 2_000).await;
    cluster.wait_until_trimmed_past(api.log_end().await).await;
    cluster.start_roles(three, "", "").await;
    cluster.start_query_with("query-a", three, three, NEVER_SHOW);
    model.write(&cluster.ready("query-a").await, 500).await;
    cluster.get("social-1/3-a").restart();
    model.check(&cluster.ready("query-a").await).await;

    let backup = cluster.folder_of("backup").display().to_string();
    let mut command = format!("backup {backup}");
    for name in cluster.names("social") {
        cluster.get(&name).stop().await;
        command += &format!(" --data-dir {}", cluster.folder_of(&name).display());
    }
    run(&command).success();
    let Serve { api, .. } = &Serve::start("").await;
    api.run(&format!("restore {backup}")).success();
    model.check_stored(api).await;
}

#[tokio::test]
async fn late_events_lose_also_after_a_restore_and_a_removed_name_is_in_no_backup() {
    let (first, second) = (Serve::start("").await, Serve::start("").await);
    for command in [
        "label ada b --time 5",
        "hide ada stranger --time 5",
        "unblock ada 7 --time 5",
        "label gone secret --time 5",
        "block gone ada --time 5",
        "remove-user gone --time 6",
    ] {
        first.api.run(command).success();
    }
    assert!(
        !["gone", "secret"].iter().any(|word| first
            .api
            .run("export --everything")
            .success()
            .contains(word))
    );
    let backup = first.file("backup").display().to_string();
    first.api.run(&format!("backup {backup}")).success();
    second.api.run(&format!("restore {backup}")).success();
    for api in [&first.api, &second.api] {
        for command in [
            "label ada a --time 4",
            "label ada c --time 5",
            "unhide ada stranger --time 4",
            "block ada 7 --time 5",
        ] {
            api.run(command).success();
        }
        assert_eq!(api.run("user ada --format json").json()["labels"], serde_json::json!(["b"]));
        assert_eq!(
            ["hidden ada", "blocked ada"].map(|command| api.run(command).success()),
            ["user\nstranger\n", "user\n"]
        );
        assert_eq!(api.size().await, (1, 0));
    }
}

#[tokio::test]
async fn what_is_malformed_or_beyond_a_limit_is_refused_and_nothing_of_it_is_stored() {
    let Serve { api, .. } = &Serve::start("").await;
    let numbered = |range: std::ops::Range<u32>| range.map(|number| number.to_string());
    for (event, cause) in [
        (set_labels("a", ["x", ""]), "events[1].set_labels.labels[1]: the label is empty"),
        (set_labels("a", ["é".repeat(33)]), "66 bytes; the maximum is 64"),
        (set_labels("a", ["a\tb"]), "U+0009"),
        (set_labels("", ["x"]), "set_labels.user: the id is empty"),
        (set_labels("a", numbered(0..65)), "65 is above the maximum of 64"),
        (Kind::Block(Edge::new("a", "")).into(), "block.followee: the id is empty"),
        (Event { weight: Some(2.0), ..Kind::Hide(Edge::new("a", "b")).into() }, "only a follow"),
    ] {
        assert_fails(
            api.try_write(vec![set_labels("b", ["x"]), event]).await,
            Code::InvalidArgument,
            cause,
        );
    }
    assert_eq!(api.log_end().await, 0);
    let too_many = LabelFilter { any_of: numbered(0..101).collect(), ..Default::default() };
    for (filter, cause) in [
        (too_many, "101 is above the maximum of 100"),
        (filter(["", "", "\u{7}"]), "filter.none_of[0]"),
    ] {
        let top = ListTopRequest { filter: Some(filter.clone()), ..Default::default() };
        assert_fails(api.ranks().list_top(top).await, Code::InvalidArgument, cause);
        let request = RecommendRequest { filter: Some(filter), ..request_for("a") };
        assert_fails(api.ranks().recommend(request).await, Code::InvalidArgument, cause);
    }

    // The second request takes the last of the 65,536 distinct labels, and the third one more.
    let users =
        (0..1_024).map(|user| set_labels(&user.to_string(), numbered(64 * user..64 * user + 64)));
    let mut users: Vec<_> = users.collect();
    let requests = [
        users.drain(1..).collect(),
        users,
        vec![set_labels("late", ["0", "new"])],
        events("+never"),
    ];
    let (positions, outcome) = api.try_stream(requests.into_iter()).await;
    assert_fails(outcome, Code::InvalidArgument, "65536 distinct labels are in use");
    assert_eq!((positions.len(), api.size().await.0), (2, 1_024));
    api.try_write(vec![set_labels("late", ["0"])]).await.unwrap();
    api.write("-1").await;
    api.try_write(vec![set_labels("late", ["new"])]).await.unwrap();
}

/// Runs each command of the page, and compares what it prints.
#[tokio::test]
async fn the_example_of_people_and_places_prints_what_its_page_says() {
    let Serve { api, .. } = &Serve::start("--never-show status:closed").await;
    let page = include_str!("../../docs/users-and-items.md");
    let sessions = page.split("```console\n").skip(1).flat_map(|rest| rest.split("```").next());
    let steps: Vec<_> = sessions.flat_map(|session| session.split("$ liverank ").skip(1)).collect();
    assert!(steps.len() >= 5);
    for (command, expected) in steps.into_iter().flat_map(|step| step.split_once('\n')) {
        let mut command = liverank(&format!("{command} --server {}", api.address));
        assert_eq!(
            CommandOutput::of(command.current_dir(repository_root()), b"").success(),
            expected
        );
    }
    let files = "--graph docs/examples/places.csv --labels docs/examples/places-labels.csv";
    let mut top = liverank(&format!(
        "top {files} --any-label status:closed --any-label x --without-label type:person --format csv"
    ));
    assert_contains(
        &CommandOutput::of(top.current_dir(repository_root()), b"").success(),
        "user,score\nold-cinema,",
    );
}
