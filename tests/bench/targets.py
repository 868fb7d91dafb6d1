"""Checks the targets for large graphs and for shards, and fails if one is missed.

tests/run --install && cargo build --release
target/tools/bin/python tests/bench/targets.py twitter.txt.gz [GROUP...]

The unit T is igraph's time to recompute PageRank on Twitter, taken again for each run.
Each figure is the median of the runs. Settings are the defaults, unless a target names others.
"""

import argparse
from collections.abc import Callable
from functools import partial

from measuring import Figures, medians, show, with_stolen_time
from servers import (
    NO_SALSA,
    bench,
    bench_and_restart,
    largest_memory_mb,
    load_with_cpu_time,
    new_cluster,
    new_server,
)
from yardstick import igraph_recompute_s

AT_LEAST = {"follows_in_t": 60_000, "follows_in_t_without_salsa": 115_000}
AT_MOST = {
    "peak_memory_mb": 1250,
    "restart_in_t": 20,
    "cpu_of_8_shards_against_1": 2,
    "memory_of_1_of_8_against_1": 0.25,
    "query_on_2_shards_against_serve": 2,
    "query_by_salsa_against_pagerank": 2,
}


def large_graph(twitter: str) -> Figures:
    """A million users and ten million edges, in one process."""
    before = igraph_recompute_s(twitter)
    figures = bench_and_restart(["load", "--users", "1000000"])
    t = (before + igraph_recompute_s(twitter)) / 2
    return {
        "t_s": t,
        "follows_per_s": figures["last_tenth_follows_per_s"],
        "restart_s": figures["restart_s"],
        "follows_in_t": figures["last_tenth_follows_per_s"] * t,
        "peak_memory_mb": figures["peak_memory_mb"],
        "restart_in_t": figures["restart_s"] / t,
    }


def shards(_twitter: str) -> Figures:
    """400,000 users and four million edges, on one shard of each store and on eight."""
    cpu, memory = {}, {}
    for count in (1, 8):
        with new_cluster(count) as cluster:
            figures = load_with_cpu_time(cluster, ["--users", "400000"])
        cpu[count] = figures["last_tenth_cpu_s"]
        memory[count] = largest_memory_mb(figures, "pagerank")
    return {
        **{f"cpu_of_{count}_s": value for count, value in cpu.items()},
        "cpu_of_8_shards_against_1": cpu[8] / cpu[1],
        **{f"memory_of_1_of_{count}_mb": value for count, value in memory.items()},
        "memory_of_1_of_8_against_1": memory[8] / memory[1],
    }


def queries(twitter: str) -> Figures:
    """The median latency of the default top 100."""
    arguments = ["queries", "--force", "--graph", twitter, "--seconds", "4"]
    with new_server():
        pagerank = bench(arguments)["query_p50_ms"]
        salsa = bench([*arguments, "--measure", "salsa-authority"])["query_p50_ms"]
    with new_cluster(2):
        sharded = bench(arguments)["query_p50_ms"]
    return {
        "pagerank_ms": pagerank,
        "salsa_ms": salsa,
        "sharded_ms": sharded,
        "query_on_2_shards_against_serve": sharded / pagerank,
        "query_by_salsa_against_pagerank": salsa / pagerank,
    }


def without_salsa(twitter: str) -> Figures:
    t = igraph_recompute_s(twitter)
    with new_server(NO_SALSA):
        rate = bench(["ingest", "--graph", twitter])["follows_per_s"]
    return {"t_s": t, "follows_in_t_without_salsa": rate * t}


def verdict(name: str, value: float) -> str:
    if name in AT_LEAST:
        return f"{'met' if value >= AT_LEAST[name] else 'MISSED'}: at least {AT_LEAST[name]:,}"
    if name in AT_MOST:
        return f"{'met' if value <= AT_MOST[name] else 'MISSED'}: at most {AT_MOST[name]:,}"
    return ""


def main() -> None:
    measures: list[Callable[[str], Figures]] = [large_graph, shards, queries, without_salsa]
    groups = {measure.__name__: measure for measure in measures}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("twitter", help="the Twitter graph of docs/testing.md")
    parser.add_argument("groups", nargs="*", help=f"default: {', '.join(groups)}")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.groups) - set(groups):
        parser.error(f"no group is named {unknown.pop()}; choose from {', '.join(groups)}")
    missed = 0
    for group in options.groups or groups:
        print(f"\n{group}")
        run = partial(groups[group], options.twitter)
        runs = [with_stolen_time(run) for _ in range(options.runs)]
        for name, value in medians(runs).items():
            low, high = min(run[name] for run in runs), max(run[name] for run in runs)
            show(f"  {name}", value, f"from {low:.4g} to {high:.4g}  {verdict(name, value)}")
            missed += verdict(name, value).startswith("MISSED")
    raise SystemExit(f"\ntargets missed: {missed}" if missed else 0)


if __name__ == "__main__":
    main()
