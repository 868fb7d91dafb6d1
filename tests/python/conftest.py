"""The real binary, and a server of it for one test."""

import os
import socket
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BINARY = Path(os.environ.get("LIVERANK", ROOT / "target/debug/liverank"))
WALKS = 2000


@pytest.fixture
def address(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    data = tmp_path / "data"
    flags = ["--listen", address, "--data-dir", data, "--walks", str(WALKS), "--seed", "1"]
    with subprocess.Popen([BINARY, "serve", *flags]) as server:
        try:
            subprocess.run([BINARY, "health", "--server", address, "--wait", "1m"], check=True)
            yield address
        finally:
            server.terminate()
