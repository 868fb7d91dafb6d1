"""The real binary, through a grpcio client that is generated from proto/, against igraph."""

import importlib
import json
import os
import pty
import random
import subprocess
import sys

import grpc
import igraph
import pytest
from conftest import BINARY, ROOT, WALKS


def test_streamed_events_give_the_ranks_of_igraph(generated, address):
    api = importlib.import_module("liverank.v1.liverank_pb2")
    services = importlib.import_module("liverank.v1.liverank_pb2_grpc")
    chance, edges, requests = random.Random(1), set(), []
    for _ in range(40):
        events = []
        for _ in range(10):
            if edges and chance.random() < 0.3:
                kind, edge = "unfollow", chance.choice(sorted(edges))
                edges.remove(edge)
            else:
                kind, edge = "follow", (f"ü{chance.randrange(30)}", f"ü{chance.randrange(40)}")
                edges.add(edge)
            events.append(api.Event(**{kind: api.Edge(follower=edge[0], followee=edge[1])}))
        requests.append(api.StreamWritesRequest(events=events))
    follows = [e.follow for r in requests for e in r.events if e.HasField("follow")]
    users = sorted({user for edge in follows for user in (edge.follower, edge.followee)})
    graph = igraph.Graph(directed=True)
    graph.add_vertices(users)
    graph.add_edges(sorted(edges))
    seed = min(edges)[0]

    with grpc.insecure_channel(address) as channel:
        responses = services.GraphServiceStub(channel).StreamWrites(iter(requests))
        assert [response.position for response in responses] == list(range(1, 41))
        ranks = services.RankServiceStub(channel)
        scores = ranks.GetScores(api.GetScoresRequest(users=users, min_position=40)).scores
        request = api.RecommendRequest(
            seeds=[api.Seed(user=seed)], limit=100, include_followed=True, walk_length=1_000_000
        )
        found = {entry.user: entry.score for entry in ranks.Recommend(request).recommendations}
        with pytest.raises(grpc.RpcError) as refusal:
            ranks.Recommend(api.RecommendRequest(seeds=[api.Seed(user="nobody")]))
    assert refusal.value.code() == grpc.StatusCode.NOT_FOUND

    # Over n users, N independent walks give an L1 error below sqrt(2n/N).
    exact = zip(scores, graph.pagerank(damping=0.8), strict=True)
    assert sum(abs(entry.score - score) for entry, score in exact) < (2 / WALKS) ** 0.5
    exact = zip(users, graph.personalized_pagerank(damping=0.8, reset_vertices=[seed]), strict=True)
    error = sum(abs(found.get(user, 0) - score) for user, score in exact)
    assert error < (2 * len(users) / 200_000) ** 0.5


def test_the_examples_run(generated, address):
    environment = {**os.environ, "PYTHONPATH": str(generated)}
    for command in (
        [sys.executable, ROOT / "docs/examples/client.py", address],
        [BINARY.parent / "examples/client", f"http://{address}"],
    ):
        output = subprocess.check_output(command, env=environment, text=True)
        assert output == "elif 1.02, followed by bruno\n"


def test_a_terminal_gets_no_character_that_reorders_a_line():
    for command in (["export"], ["export", "--format", "json"], ["top", "--format", "csv"]):
        screen, terminal = pty.openpty()
        edge = "a\u202eb c\n".encode()
        subprocess.run([BINARY, *command, "--graph", "-"], input=edge, stdout=terminal, check=True)
        os.close(terminal)
        with open(screen, "rb", buffering=0) as shown:
            assert any(b"a\\u{202e}b" in line for line in shown), command


def exact_scores(rows, *flags):
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    command = [BINARY, "export", "--scores", "--graph", "-", "--format", "json", *flags]
    lines = subprocess.check_output(command, input=text, text=True).splitlines()
    scores = {int(entry["user"]): entry["score"] for entry in map(json.loads, lines)}
    return [scores[user] for user in sorted(scores)]


@pytest.mark.parametrize("half_life_days", [None, 30])
def test_the_exact_solver_gives_the_weighted_scores_of_igraph(half_life_days):
    chance, users = random.Random(1), 40
    # The last five users follow nobody.
    ring = {(user, user + 5) for user in range(users - 5)}
    edges = sorted(
        ring | {(chance.randrange(users - 5), chance.randrange(users)) for _ in range(200)}
    )
    rows = [(*edge, 10 ** chance.uniform(-2, 2), 86_400 * chance.randrange(365)) for edge in edges]
    flags = ["--weight-column", "3", "--time-column", "4"]
    weights = [weight for *_, weight, _ in rows]
    if half_life_days:
        flags += ["--half-life", f"{half_life_days}d"]
        weights = [weight * 2 ** (time / 86_400 / half_life_days) for *_, weight, time in rows]
    exact = igraph.Graph(edges, directed=True).pagerank(damping=0.8, weights=weights)
    assert exact_scores(rows, *flags) == pytest.approx(exact, abs=1e-8)

    # SALSA's hubs are a PageRank too: over F·B, with resets in proportion to 1 + 1B.
    out, into = [0.0] * users, [0.0] * users
    for (follower, followee), weight in zip(edges, weights, strict=True):
        out[follower] += weight
        into[followee] += weight
    backward = [(v, u, weight / into[v]) for (u, v), weight in zip(edges, weights, strict=True)]
    two_steps = [
        ((u, other), weight / out[u] * share)
        for (u, v), weight in zip(edges, weights, strict=True)
        for middle, other, share in backward
        if middle == v
    ]
    resets = [1 + sum(share for _, u, share in backward if u == user) for user in range(users)]
    hubs = igraph.Graph(
        users, [edge for edge, _ in two_steps], directed=True
    ).personalized_pagerank(damping=0.8, reset=resets, weights=[share for _, share in two_steps])
    assert exact_scores(rows, *flags, "--measure", "salsa-hub") == pytest.approx(hubs, abs=1e-8)
