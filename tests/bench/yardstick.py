"""Times igraph and the disk, so that figures from different machines can be compared."""

import gzip
import os
import random
import statistics
import tempfile
from functools import cache

import igraph
from measuring import Figures, seconds


@cache
def read(graph_file: str) -> igraph.Graph:
    with gzip.open(graph_file, "rt") if graph_file.endswith(".gz") else open(graph_file) as lines:
        edges = {tuple(line.split()[:2]) for line in lines if not line.startswith("#")}
    return igraph.Graph.TupleList(sorted(edges), directed=True)


def igraph_query_ms(graph_file: str) -> float:
    graph = read(graph_file)
    typical = [user for user, degree in enumerate(graph.outdegree()) if 20 <= degree <= 30]

    def query(user: int) -> float:
        return seconds(lambda: graph.personalized_pagerank(damping=0.8, reset_vertices=[user]))

    return 1e3 * statistics.median(map(query, random.Random(1).sample(typical, 9)))


def igraph_recompute_s(graph_file: str) -> float:
    graph = read(graph_file)
    return statistics.median(seconds(lambda: graph.pagerank(damping=0.8)) for _ in range(9))


def yardstick(graph_file: str) -> Figures:
    with tempfile.NamedTemporaryFile(buffering=0) as file:
        fsyncs = [seconds(lambda: (file.write(b"x"), os.fsync(file))) for _ in range(500)]  # type: ignore[func-returns-value]
    return {
        "recompute_s": igraph_recompute_s(graph_file),
        "query_ms": igraph_query_ms(graph_file),
        "fsync_ms": 1e3 * statistics.median(fsyncs),
        "fsync_p99_ms": 1e3 * sorted(fsyncs)[495],
    }
