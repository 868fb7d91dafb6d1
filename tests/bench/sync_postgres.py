"""Times `sync postgres`: its copy against `import`, and a commit until a recommendation shows it.

tests/run --install && cargo build --release
PYTHONPATH=tests/python target/tools/bin/python tests/bench/sync_postgres.py twitter.txt.gz

PostgreSQL and every server are started here, on loopback and in temporary folders.
"""

import gzip
import http.client
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg
from measuring import seconds, show
from postgres import Postgres
from servers import BINARY, PORT, ROOT, SERVER, running, serve

TURNS = 3
COMMITS = 300
INSERT = "INSERT INTO follows (account_id, target_account_id) VALUES (%s, %s)"


@contextmanager
def syncing(url: str) -> Iterator[float]:
    """Yields the seconds from its start until it has copied the table."""
    command = [BINARY, "sync", "postgres", "--url", url, "--table", "follows", *SERVER]
    started = time.perf_counter()
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as sync:
        try:
            if not any("following" in line for line in sync.stderr or []):
                raise SystemExit("the sync has failed")
            yield time.perf_counter() - started
        finally:
            sync.terminate()
    time.sleep(1)
    subprocess.run([*command, "--drop"], check=True, capture_output=True)


def commit_to_recommendation_ms(database: psycopg.Connection, followee: int) -> list[float]:
    """Each commit gives a new user their first follow. The clock starts before it is sent."""
    connection, times = http.client.HTTPConnection(SERVER[1]), []

    def is_recommended_anyone(user: int) -> bool:
        body = json.dumps({"seeds": [{"user": str(user)}], "measure": "MEASURE_BLEND"}).encode()
        headers = {"Content-Type": "application/json"}
        connection.request("POST", "/liverank.v1.RankService/Recommend", body, headers)
        return bool(json.load(connection.getresponse()).get("recommendations"))

    for user in range(-COMMITS, 0):
        started = time.perf_counter()
        database.execute(INSERT, [user, followee])
        while not is_recommended_anyone(user):
            time.sleep(0.0005)
        times.append(1e3 * (time.perf_counter() - started))
    database.execute("DELETE FROM follows WHERE account_id < 0")
    return times


def measure(postgres: Postgres, graph_file: str, folder: Path) -> None:
    with gzip.open(graph_file, "rt") as lines:
        edges = list(dict.fromkeys(",".join(line.split()[:2]) for line in lines if line[0] != "#"))
    file = folder / "follows.csv"
    file.write_text("\n".join(edges))
    database = postgres.connect()
    database.execute((ROOT / "docs/examples/mastodon.sql").read_text())
    database.execute("ALTER TABLE follows REPLICA IDENTITY USING INDEX follows_by_accounts")
    with database.cursor().copy(
        "COPY follows (account_id, target_account_id) FROM STDIN CSV"
    ) as copy:
        copy.write(file.read_text())
    database.execute("VACUUM ANALYZE follows")
    database.execute("ALTER ROLE postgres PASSWORD 'bench'")
    url = postgres.url("postgres", "postgres:bench")

    imports, copies, latencies = [], [], []
    for turn in range(TURNS):
        with running(serve(str(folder / f"import-{turn}"), [])):
            imports.append(
                seconds(lambda: subprocess.check_output([BINARY, "import", file, *SERVER]))
            )
        with running(serve(str(folder / f"sync-{turn}"), [])), syncing(url) as copy_s:
            # `import` ends once the ranks have caught up, so this waits for that too.
            copies.append(
                copy_s + seconds(lambda: subprocess.check_output([BINARY, "status", *SERVER]))
            )
            latencies += commit_to_recommendation_ms(database, int(edges[0].split(",")[0]))
    show("import, rows/s", len(edges) / statistics.median(imports))
    show("copy, rows/s", len(edges) / statistics.median(copies))
    show("commit to recommendation, median ms", statistics.median(latencies))
    show("commit to recommendation, p99 ms", statistics.quantiles(latencies, n=100)[98])


def main(graph_file: str) -> None:
    postgres = Postgres(PORT + 1, "wal_level=logical")
    try:
        with tempfile.TemporaryDirectory() as folder:
            measure(postgres, graph_file, Path(folder))
    finally:
        postgres.remove()


if __name__ == "__main__":
    main(sys.argv[1])
