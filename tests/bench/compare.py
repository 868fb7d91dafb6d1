"""Runs the benchmarks of docs/performance.md, with igraph beside them as the yardstick.

tests/run --install && cargo build --release
target/tools/bin/python tests/bench/compare.py twitter.txt.gz [PART...]

Every server is started here, on loopback and in a temporary folder. Settings are the defaults,
unless a part names others.
"""

import argparse
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import igraph
from measuring import Figures, medians, show, with_stolen_time
from servers import (
    NO_SALSA,
    ROOT,
    bench,
    bench_and_restart,
    new_cluster,
    new_server,
    running,
    serve,
)
from yardstick import igraph_query_ms, yardstick


def report(title: str, figures: Figures, peer: Figures) -> None:
    print(f"\n{title}")
    for name, value in figures.items():
        note = ""
        if name.endswith("follows_per_s"):
            note = f"{value * peer['recompute_s']:,.0f} for each igraph recompute"
        show(f"  {name}", value, note)


def churn(graph: list[str]) -> Figures:
    figures: Figures = {}
    with tempfile.TemporaryDirectory() as folder, running(serve(folder)):
        for events in range(10, 60, 10):
            step = bench(["churn", "--events", "10000000", "--force", *graph])
            disk = sum(file.stat().st_blocks * 512 for file in Path(folder).iterdir())
            figures[f"memory_mb_after_{events}_million"] = step["memory_mb"]
            figures[f"disk_mb_after_{events}_million"] = disk / 1e6
    return figures


def cluster(graph: list[str]) -> Figures:
    with new_cluster(2):
        return bench(["ingest", "freshness", "queries", "--seconds", "4", *graph])


def freshness_at_rest(graph: list[str]) -> Figures:
    """The other parts time single follows right after a burst. Here the index is whole."""
    setups = {
        "serve": (new_server(), graph),
        "without_salsa": (new_server(NO_SALSA), graph),
        "weights": (new_server(), [*graph, "--random-weights"]),
        "cluster": (new_cluster(2), graph),
        "1m": (new_server(), ["--users", "1000000"]),
    }
    figures: Figures = {}
    for setup, (unstarted, arguments) in setups.items():
        with unstarted as server:
            bench(["load", *arguments])
            server.wait_until_idle()
            run = bench(["freshness", "--force", "--seconds", "4", *arguments])
        figures |= {f"{setup}_{name}": x for name, x in run.items() if "freshness" in name}
    return figures


def median_of_three(arguments: list[str], flags: Sequence[str] = ()) -> Figures:
    return medians([bench_and_restart([*arguments, "--seconds", "4"], flags) for _ in range(3)])


def queries_by_turns(graph_file: str) -> Figures:
    """A machine's speed drifts, so igraph and the server take turns. The medians count."""
    efforts = ["--walk-lengths", "0,135000", "--query-rate", "40", "--seconds", "4"]
    turns = []
    with new_server():
        for _ in range(3):
            turn = bench(["queries", "--force", "--graph", graph_file, *efforts])
            turn = {name: x for name, x in turn.items() if name.startswith(("query", "blend"))}
            igraph_ms = igraph_query_ms(graph_file)
            for effort in ("query", "query_135000"):
                turn[f"{effort}_times_igraph"] = igraph_ms / turn[f"{effort}_p50_ms"]
            turns.append({**turn, "igraph_ms": igraph_ms})
    figures = medians(turns)
    for name in [name for name in figures if name.endswith("times_igraph")]:
        figures[f"{name}_least"] = min(turn[name] for turn in turns)
        figures[f"{name}_most"] = max(turn[name] for turn in turns)
    return figures


def stars() -> Figures:
    figures: Figures = {}
    for fans in (30_000, 300_000):
        flags = ["--snapshot-events", "1000000000"]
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

    def once(arguments: list[str]) -> Figures:
        with new_server():
            return bench([*arguments, *graph])

    def generated(users: int) -> Figures:
        return bench_and_restart(["freshness", "--seconds", "2", "--users", str(users)])

    parts: dict[str, Callable[[], Figures]] = {
        "serve": lambda: median_of_three(graph),
        "without_salsa": lambda: median_of_three(graph, NO_SALSA),
        "weights": lambda: median_of_three([*graph, "--random-weights"]),
        "cluster": lambda: cluster(graph),
        "freshness": lambda: freshness_at_rest(graph),
        "queries": lambda: queries_by_turns(options.graph),
        "plot": lambda: once(["queries", "--seconds", "4", *efforts, *picture]),
        "filters": lambda: once(["filters", "--seconds", "4"]),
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
