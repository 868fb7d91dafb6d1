"""Runs the benchmarks of docs/performance.md, with igraph beside them as the yardstick.

tests/run --install && cargo build --release
target/tools/bin/python tests/bench/compare.py twitter.txt.gz [PART...]

Every server is started here, on loopback and in a temporary folder.
"""

import argparse
import gzip
import json
import os
import random
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import igraph

ROOT = Path(__file__).resolve().parents[2]
BINARY = str(ROOT / "target/release/liverank")
PORT = 24210
SERVER = ["--server", f"127.0.0.1:{PORT}"]
PLAIN = ["--salsa-walks", "0"]
Figures = dict[str, float]


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def show(name: str, value: float, note: str = "") -> None:
    text = f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
    print(f"{name:58} {text:>10}  {note}", flush=True)


def processor_ticks() -> tuple[int, int]:
    """All ticks so far, and those that the host of a virtual machine gave to others."""
    ticks = [int(field) for field in Path("/proc/stat").read_text().split()[1:9]]
    return sum(ticks), ticks[7]


def with_stolen_time(part: Callable[[], Figures]) -> Figures:
    before, figures, after = processor_ticks(), part(), processor_ticks()
    return {**figures, "stolen_percent": 100 * (after[1] - before[1]) / (after[0] - before[0])}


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


def yardstick(graph_file: str) -> Figures:
    graph = read(graph_file)
    with tempfile.NamedTemporaryFile(buffering=0) as file:
        fsyncs = [seconds(lambda: (file.write(b"x"), os.fsync(file))) for _ in range(500)]  # type: ignore[func-returns-value]
    recomputes = [seconds(lambda: graph.pagerank(damping=0.8)) for _ in range(9)]
    return {
        "recompute_s": statistics.median(recomputes),
        "query_ms": igraph_query_ms(graph_file),
        "fsync_ms": 1e3 * statistics.median(fsyncs),
        "fsync_p99_ms": 1e3 * sorted(fsyncs)[495],
    }


@contextmanager
def running(command: list[str]) -> Iterator[float]:
    """Yields the seconds until the server was ready."""
    environment = {"LIVERANK": BINARY, "LIVERANK_PORT": str(PORT), "LIVERANK_LOG_LEVEL": "error"}
    environment["PATH"] = f"{ROOT}/target/tools/bin:{os.environ['PATH']}"
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as server:
        try:
            health = [BINARY, "health", "--wait", "20m", *SERVER]
            ready = seconds(lambda: subprocess.check_output(health))
            if server.poll() is not None:
                raise SystemExit(f"the server did not start; is port {PORT} in use?")
            yield ready
        finally:
            server.terminate()


def serve(folder: str, flags: list[str]) -> list[str]:
    return [BINARY, "serve", "--listen", SERVER[1], "--data-dir", folder, *flags]


def bench(arguments: list[str]) -> Figures:
    command = [BINARY, "bench", *arguments, *SERVER, "--format", "json"]
    figures: Figures = json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))
    return figures


def bench_and_restart(arguments: list[str], flags: list[str]) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        with running(serve(folder, flags)):
            figures = bench(arguments)
        with running(serve(folder, flags)) as ready:
            return {**figures, "restart_s": ready}


def report(title: str, figures: Figures, peer: Figures) -> None:
    print(f"\n{title}")
    for name, value in figures.items():
        note = ""
        if name.endswith("follows_per_s"):
            note = f"{value * peer['recompute_s']:,.0f} for each igraph recompute"
        show(f"  {name}", value, note)


def churn(graph: list[str]) -> Figures:
    figures: Figures = {}
    with tempfile.TemporaryDirectory() as folder, running(serve(folder, PLAIN)):
        for events in range(10, 60, 10):
            step = bench(["churn", "--events", "10000000", "--force", *graph])
            disk = sum(file.stat().st_blocks * 512 for file in Path(folder).iterdir())
            figures[f"memory_mb_after_{events}_million"] = step["memory_mb"]
            figures[f"disk_mb_after_{events}_million"] = disk / 1e6
    return figures


def cluster(graph: list[str]) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        with running([str(ROOT / "deploy/cluster.sh"), folder, *PLAIN]):
            return bench(["ingest", "queries", "--query-rate", "20", *graph])


def queries_by_turns(graph_file: str) -> Figures:
    """A machine's speed drifts, so igraph and the server take turns. The medians count."""
    efforts = ["--walk-lengths", "0,135000", "--query-rate", "40", "--seconds", "5"]
    turns = []
    with tempfile.TemporaryDirectory() as folder, running(serve(folder, PLAIN)):
        for _ in range(5):
            turn = bench(["queries", "--force", "--graph", graph_file, *efforts])
            turn = {name: x for name, x in turn.items() if name.startswith(("query", "blend"))}
            igraph_ms = igraph_query_ms(graph_file)
            for effort in ("query", "query_135000"):
                turn[f"{effort}_times_igraph"] = igraph_ms / turn[f"{effort}_p50_ms"]
            turns.append({**turn, "igraph_ms": igraph_ms})
    figures = {name: statistics.median(turn[name] for turn in turns) for name in turns[0]}
    for name in [name for name in figures if name.endswith("times_igraph")]:
        figures[f"{name}_least"] = min(turn[name] for turn in turns)
        figures[f"{name}_most"] = max(turn[name] for turn in turns)
    return figures


def stars() -> Figures:
    figures: Figures = {}
    for fans in (30_000, 300_000):
        flags = [*PLAIN, "--snapshot-events", "1000000000"]
        star = bench_and_restart(["star", "--users", str(fans)], flags)
        figures |= {f"star_{fans}_s": star["star_s"], f"replay_{fans}_s": star["restart_s"]}
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graph", help="an edge list split by spaces, which may be gzipped")
    parser.add_argument("parts", nargs="*", help="default: all but 10m, which needs 16 GB")
    options = parser.parse_args()
    graph = ["--graph", options.graph]
    efforts = ["--walk-lengths", "10000,30000,0,125000,500000", "--query-rate", "40"]
    picture = ["--svg", str(ROOT / "docs/images/precision-latency.svg")]

    def generated(users: int) -> Figures:
        return bench_and_restart(["freshness", "--seconds", "2", "--users", str(users)], PLAIN)

    parts: dict[str, Callable[[], Figures]] = {
        "serve": lambda: bench_and_restart([*graph, *efforts, *picture], PLAIN),
        "queries": lambda: queries_by_turns(options.graph),
        "salsa": lambda: bench_and_restart(
            ["ingest", "queries", "--measure", "salsa-authority", "--query-rate", "20", *graph], []
        ),
        "cluster": lambda: cluster(graph),
        "100k": lambda: generated(100_000),
        "1m": lambda: generated(1_000_000),
        "stars": stars,
        "churn": lambda: churn(graph),
        "10m": lambda: generated(10_000_000),
    }
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part is named {unknown.pop()}; choose from {', '.join(parts)}")
    peer = yardstick(options.graph)
    report(f"igraph {igraph.__version__}, and the disk", peer, peer)
    for name in options.parts or list(parts)[:-1]:
        report(name, with_stolen_time(parts[name]), peer)


if __name__ == "__main__":
    main()
