"""Files that pandas, DuckDB and NetworkX write give the graph that was written."""

import json
import random
import subprocess

import duckdb
import networkx
import pandas
import pytest
from conftest import BINARY

CHANCE = random.Random(1)
NUMBERS = [CHANCE.randrange(10**12) for _ in range(30)]
NAMES = [f"{name}{n}" for name in ["ada", "Zoë K", "o'neil,", "語", "a&b<"] for n in range(6)]
PAIRS = sorted({tuple(CHANCE.sample(range(30), 2)) for _ in range(80)})


def imported(address, path, *flags):
    """The users and the weighted edges that a server has after it imported the file."""
    subprocess.run([BINARY, "import", path, *flags, "--server", address], check=True)
    export = [BINARY, "export", "--format", "json", "--server", address]
    events = [json.loads(line) for line in subprocess.check_output(export).splitlines()]
    edges = {
        (event["follow"]["follower"], event["follow"]["followee"]): event.get("weight", 1)
        for event in events
        if "follow" in event
    }
    return {event["addUser"] for event in events if "addUser" in event}.union(*edges), edges


def follows_table(users):
    """A table as a product has it: the followee comes first, and every fifth row is deleted."""
    times = pandas.date_range("2025-01-01", periods=len(PAIRS), freq="7h")
    return pandas.DataFrame(
        {
            "followed_id": [users[followee] for _, followee in PAIRS],
            "follower_id": [users[follower] for follower, _ in PAIRS],
            "created_at": times,
            "deleted_at": (times + pandas.Timedelta("1D")).where(
                [i % 5 == 0 for i in range(len(PAIRS))]
            ),
        }
    )


def copy(options):
    def write(table, path):
        database = duckdb.connect()
        database.register("follows", table)
        database.execute(f"COPY follows TO '{path}' ({options})")

    return write


TABLE_WRITERS = {
    "pandas.csv": lambda table, path: table.to_csv(path),
    "pandas.csv.xz": lambda table, path: table.to_csv(path, index=False),
    "pandas.tsv.bz2": lambda table, path: table.to_csv(path, sep="\t"),
    "pandas.csv.zip": lambda table, path: table.to_csv(path),
    "pandas.csv.tar.gz": lambda table, path: table.to_csv(path),
    "pandas.json": lambda table, path: table.to_json(path, orient="records", date_format="iso"),
    "pandas-split.json": lambda table, path: table.to_json(path, orient="split", date_format="iso"),
    "pandas-table.json": lambda table, path: table.to_json(path, orient="table"),
    "pandas.xlsx": lambda table, path: table.to_excel(path),
    "pandas.parquet": lambda table, path: table.to_parquet(path, index=True, row_group_size=7),
    "spark.parquet": lambda table, path: table.to_parquet(
        path, compression="gzip", use_deprecated_int96_timestamps=True
    ),
    "duckdb.csv": copy("FORMAT csv, NULL '\\N'"),
    "duckdb.jsonl": copy("FORMAT json"),
    "duckdb.parquet": copy("FORMAT parquet, COMPRESSION zstd, PARQUET_VERSION v2"),
    "duckdb-lz4.parquet": copy("FORMAT parquet, COMPRESSION lz4"),
}


@pytest.mark.parametrize("users", [NUMBERS, NAMES], ids=["numbers", "names"])
@pytest.mark.parametrize("name", TABLE_WRITERS)
def test_a_table_gives_its_current_follows(address, tmp_path, name, users):
    TABLE_WRITERS[name](follows_table(users), tmp_path / name)
    current = {(str(users[a]), str(users[b])): 1 for i, (a, b) in enumerate(PAIRS) if i % 5}
    assert imported(address, tmp_path / name)[1] == current


@pytest.mark.parametrize("name", ["pandas.csv", "pandas.xlsx", "pandas.parquet", "pandas.json"])
def test_a_missing_id_makes_no_second_user_of_a_number(address, tmp_path, name):
    table = pandas.DataFrame({"source": [1, 2, 3, 4], "target": [2, 3, 1, None]})
    TABLE_WRITERS[name](table, tmp_path / name)
    users, edges = imported(address, tmp_path / name)
    assert (users, set(edges)) == ({"1", "2", "3", "4"}, {("1", "2"), ("2", "3"), ("3", "1")})


@pytest.mark.parametrize("name", ["pandas.csv", "pandas.parquet", "duckdb.csv", "duckdb.jsonl"])
def test_a_column_of_lists_gives_each_of_their_edges(address, tmp_path, name):
    lists = [[NAMES[b] for a, b in PAIRS if a == user] for user in range(30)]
    TABLE_WRITERS[name](pandas.DataFrame({"user": NAMES, "following": lists}), tmp_path / name)
    assert imported(address, tmp_path / name) == (
        set(NAMES),
        {(NAMES[a], NAMES[b]): 1 for a, b in PAIRS},
    )


GRAPH_WRITERS = {
    "graphml": networkx.write_graphml,
    "gexf": networkx.write_gexf,
    "gml": networkx.write_gml,
    "net": networkx.write_pajek,
    "json": lambda graph, path: path.write_text(json.dumps(networkx.node_link_data(graph))),
    "cyjs": lambda graph, path: path.write_text(json.dumps(networkx.cytoscape_data(graph))),
}


@pytest.mark.parametrize("kind", [networkx.DiGraph, networkx.Graph])
@pytest.mark.parametrize("name", GRAPH_WRITERS)
def test_a_graph_keeps_its_direction_weights_and_lone_users(address, tmp_path, name, kind):
    graph = kind()
    graph.add_node("alone")
    graph.add_weighted_edges_from((NAMES[a], NAMES[b], (a + b) / 4) for a, b in PAIRS)
    GRAPH_WRITERS[name](graph, tmp_path / name)
    edges = {(a, b): weight for a, b, weight in graph.to_directed().edges(data="weight")}
    assert imported(address, tmp_path / name) == (set(graph), edges)


@pytest.mark.parametrize(
    "name", ["pandas.parquet", "duckdb.parquet", "pandas.xlsx", "pandas.csv.xz"]
)
def test_a_damaged_file_is_read_or_refused_without_a_panic(tmp_path, name):
    path, chance, codes = tmp_path / name, random.Random(1), set()
    TABLE_WRITERS[name](follows_table(NAMES), path)
    whole = path.read_bytes()
    for _ in range(40):
        damaged = bytearray(whole)
        damaged[chance.randrange(len(whole))] ^= 1 << chance.randrange(8)
        path.write_bytes(damaged)
        outcome = subprocess.run([BINARY, "import", "--dry-run", path], capture_output=True)
        assert b"panicked" not in outcome.stderr
        codes.add(outcome.returncode)
    assert codes - {0} == {1}
