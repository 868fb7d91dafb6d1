"""Starts servers on loopback, and runs `liverank bench` against them."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from measuring import Figures, seconds

ROOT = Path(__file__).resolve().parents[2]
CLIENT = str(ROOT / "target/release/liverank")
# To measure the servers of another build, name it in LIVERANK.
BINARY = os.environ.get("LIVERANK", CLIENT)
PORT = 24210
SERVER = ["--server", f"127.0.0.1:{PORT}"]
NO_SALSA = ["--salsa-walks", "0"]


@dataclass
class Server:
    pid: int
    seconds_until_ready: float

    def cpu_seconds(self) -> float:
        """The processor time of this process and its children so far."""
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        ticks = 0
        for pid in [self.pid, *children]:
            try:
                fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
            except (FileNotFoundError, ProcessLookupError):
                continue  # The `sleep` of the cluster's script has ended.
            ticks += int(fields[11]) + int(fields[12])
        return ticks / os.sysconf("SC_CLK_TCK")

    def wait_until_idle(self) -> None:
        """After a burst of writes, a server builds its index and may write a snapshot."""
        earlier = -1.0
        # The probes and heartbeats of an idle cluster take a little time too.
        while (later := self.cpu_seconds()) - earlier > 0.5:
            earlier = later
            time.sleep(2)


@contextmanager
def running(command: list[str]) -> Iterator[Server]:
    """Yields the server once it is ready."""
    environment = {"LIVERANK": BINARY, "LIVERANK_PORT": str(PORT), "LIVERANK_LOG_LEVEL": "error"}
    environment["PATH"] = f"{ROOT}/target/tools/bin:{os.environ['PATH']}"
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as server:
        try:
            health = [CLIENT, "health", "--wait", "20m", *SERVER]
            ready = seconds(lambda: subprocess.check_output(health))
            if server.poll() is not None:
                raise SystemExit(f"the server did not start; is port {PORT} in use?")
            yield Server(server.pid, ready)
        finally:
            server.terminate()


def serve(folder: str, flags: Sequence[str] = ()) -> list[str]:
    return [BINARY, "serve", "--listen", SERVER[1], "--data-dir", folder, *flags]


@contextmanager
def new_server(flags: Sequence[str] = ()) -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as folder, running(serve(folder, flags)) as server:
        yield server


@contextmanager
def new_cluster(shards: int, flags: Sequence[str] = ()) -> Iterator[Server]:
    """Three NATS servers, `shards` shards of each store, and a query service."""
    script = ["env", f"LIVERANK_SHARDS={shards}", str(ROOT / "deploy/cluster.sh")]
    with tempfile.TemporaryDirectory() as folder, running([*script, folder, *flags]) as server:
        yield server


def bench_command(arguments: Sequence[str]) -> list[str]:
    return [CLIENT, "bench", *arguments, *SERVER, "--format", "json"]


def bench(arguments: Sequence[str]) -> Figures:
    output = subprocess.check_output(bench_command(arguments), stderr=subprocess.DEVNULL)
    figures: Figures = json.loads(output)
    return figures


def bench_and_restart(arguments: Sequence[str], flags: Sequence[str] = ()) -> Figures:
    """Also times a restart, once the server has come to rest."""
    with tempfile.TemporaryDirectory() as folder:
        with running(serve(folder, flags)) as server:
            figures = bench(arguments)
            server.wait_until_idle()
        with running(serve(folder, flags)) as server:
            return {**figures, "restart_s": server.seconds_until_ready}


def largest_memory_mb(figures: Figures, store: str) -> float:
    """The resident memory of the largest shard of `store`, from the figures of `bench`."""
    return max(x for name, x in figures.items() if name.startswith(store) and "peak" not in name)


def load_with_cpu_time(server: Server, arguments: Sequence[str]) -> Figures:
    """Loads a graph, and also gives the processor time that the servers took for its last tenth."""
    command, pipe = bench_command(["load", *arguments]), subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True) as client:
        cpu_seconds = []
        for step in ("last tenth", "memory"):
            if not any(step in line for line in client.stderr or []):
                raise SystemExit("the graph was not loaded")
            cpu_seconds.append(server.cpu_seconds())
        figures: Figures = json.loads(client.communicate()[0])
        return {**figures, "last_tenth_cpu_s": cpu_seconds[1] - cpu_seconds[0]}
