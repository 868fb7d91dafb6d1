"""Measures the sizing table of docs/cluster.md, from the memory of generated graphs.

tests/run --install && cargo build --release
target/tools/bin/python tests/bench/sizing.py

Each figure is the difference between two runs that differ in one thing, divided by its amount.
"""

import json
import random
import subprocess
from collections.abc import Iterable, Sequence

from measuring import Figures, show
from servers import CLIENT, NO_SALSA, SERVER, bench, largest_memory_mb, new_cluster

USERS = 800_000
EDGES = 4_800_000
# The Social Store is measured with the fewest walks, which is faster.
FEW_WALKS = ["--walks", "1", *NO_SALSA]


def load(users: int, edges: int, *arguments: str) -> Figures:
    return bench(["load", "--users", str(users), "--edges", str(edges), *arguments])


def social_bytes(users: int, edges: int, *arguments: str) -> float:
    with new_cluster(1, FEW_WALKS):
        return 1e6 * largest_memory_mb(load(users, edges, *arguments), "social")


def social_bytes_after(events: Iterable[object]) -> float:
    """Imports `events` into the running cluster, and gives the memory of its Social Store."""
    lines = "\n".join(map(json.dumps, events)).encode()
    subprocess.run([CLIENT, "import", "-", *SERVER], input=lines, check=True, capture_output=True)
    return 1e6 * largest_memory_mb(load(100, 100, "--force"), "social")


def labels(count: int) -> Iterable[object]:
    for user in range(USERS):
        texts = [f"{kind}:{random.randrange(10)}" for kind in range(count)]
        yield {"setLabels": {"user": str(user), "labels": texts}}


def hides() -> Iterable[object]:
    for _ in range(USERS * 3):
        viewer, hidden = random.sample(range(USERS), 2)
        yield {"hide": {"follower": str(viewer), "followee": str(hidden)}}


def social_store() -> None:
    with new_cluster(1, FEW_WALKS):
        plain = 1e6 * largest_memory_mb(load(USERS, EDGES), "social")
        with_one, with_nine = (social_bytes_after(labels(count)) for count in (1, 9))
        with_hides = social_bytes_after(hides())
    for_edge = (social_bytes(USERS, 3 * EDGES) - plain) / (2 * EDGES)
    for_user = (plain - social_bytes(USERS // 4, EDGES)) / (USERS - USERS // 4)
    show("Social Store, bytes for each edge", for_edge)
    show("  for each user", for_user)
    show("  beyond those, MB", (plain - for_edge * EDGES - for_user * USERS) / 1e6)
    show("  for each weight", (social_bytes(USERS, EDGES, "--random-weights") - plain) / EDGES)
    show("  for a user's first label", (with_one - plain) / USERS)
    show("  for each further label", (with_nine - with_one) / (8 * USERS))
    show("  for each hide", (with_hides - with_nine) / (3 * USERS))


def pagerank_store(flags: Sequence[str]) -> None:
    def shard_bytes(shards: int, users: int, edges: int) -> float:
        with new_cluster(shards, flags):
            return 1e6 * largest_memory_mb(load(users, edges), "pagerank")

    empty = shard_bytes(1, 100, 100)
    whole, quarter = (shard_bytes(shards, USERS, EDGES) for shards in (1, 4))
    for_own_user = (whole - quarter) / (USERS - USERS // 4)
    show(f"PageRank Store, {' '.join(flags) or 'defaults'}, bytes for each own user", for_own_user)
    show("  for each user of the graph", (whole - empty) / USERS - for_own_user)
    show("  when empty, MB", empty / 1e6)
    show("  as the only shard, MB", whole / 1e6)
    show("  as one of four, MB", quarter / 1e6)


if __name__ == "__main__":
    random.seed(1)
    social_store()
    pagerank_store([])
    pagerank_store(NO_SALSA)
