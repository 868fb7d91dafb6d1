"""The real binary, servers of it for one test, and generated clients."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BINARY = Path(os.environ.get("LIVERANK", ROOT / "target/debug/liverank"))
WALKS = 2000
EXAMPLE = ROOT / "docs/example.csv"


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return f"127.0.0.1:{free.getsockname()[1]}"


class Server:
    """`liverank serve` on a port of its own."""

    def __init__(self, folder, flags, environment):
        self.address = free_address()
        self.url = f"http://{self.address}"
        self.command = [BINARY, "serve", "--listen", self.address, "--data-dir", folder, *flags]
        self.environment = {**os.environ, **environment}

    def start(self):
        self.process = subprocess.Popen(self.command, env=self.environment)
        self.run("health", "--wait", "1m")

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def run(self, *arguments):
        command = [BINARY, *arguments, "--server", self.address]
        return subprocess.check_output(command, env=self.environment, text=True)


@pytest.fixture
def serve(tmp_path):
    """Starts a server with these flags and environment variables, and stops it after the test."""
    with ExitStack() as servers:

        def start(*flags, **environment):
            server = Server(tempfile.mkdtemp(dir=tmp_path), flags, environment)
            servers.callback(server.stop)
            server.start()
            return server

        yield start


@pytest.fixture
def address(serve):
    return serve("--walks", str(WALKS), "--seed", "1").address


@pytest.fixture(scope="session")
def generated(tmp_path_factory):
    """The modules that protoc makes for gRPC and for Connect, ready to be imported."""
    folder = tmp_path_factory.mktemp("generated")
    plugin = Path(sys.executable).with_name("protoc-gen-connectrpc")
    outputs = [f"--python_out={folder}", f"--grpc_python_out={folder}"]
    outputs += [f"--plugin={plugin}", f"--connectrpc_out=protobuf=google:{folder}"]
    protoc = [sys.executable, "-m", "grpc_tools.protoc", "-I", ROOT / "proto"]
    subprocess.run([*protoc, *outputs, "liverank/v1/liverank.proto"], check=True)
    sys.path.insert(0, str(folder))
    return folder


def require(name, found):
    """Returns what was found. Without it the test is skipped, or under CI=true fails."""
    if not found:
        if os.environ.get("CI") == "true":
            pytest.fail(f"{name} is missing")
        pytest.skip(f"SKIPPED: {name} is missing")
    return found


def find_tool(name):
    return require(name, shutil.which(name))
