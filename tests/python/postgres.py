"""A PostgreSQL server of its own, on loopback, with TLS and SCRAM. The benchmark uses it too."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import psycopg

UNPACKED = Path(__file__).resolve().parents[2] / "target/tools/postgresql"
# PostgreSQL refuses to run as root.
USER = "nobody" if os.getuid() == 0 else None
PASSWORD = "p@ss/secret"


def find_programs():
    """The folder that is asked for, or that of Debian's: installed, or unpacked by tests/run."""
    if "LIVERANK_TEST_POSTGRES" in os.environ:
        return Path(os.environ["LIVERANK_TEST_POSTGRES"])
    pattern = "usr/lib/postgresql/*/bin/initdb"
    found = sorted(Path("/").glob(pattern)) or sorted(UNPACKED.glob(pattern))
    return found[-1].parent if found else None


class Postgres:
    def __init__(self, port, *settings):
        self.port, self.folder = port, Path(tempfile.mkdtemp(prefix="liverank-postgres-"))
        self.settings = [f"port={port}", "listen_addresses=127.0.0.1", "ssl=on", *settings]
        self.settings.append(f"unix_socket_directories={self.folder}")
        if USER:
            shutil.chown(self.folder, USER)
        logins = ["--auth-local=trust", "--auth-host=scram-sha-256", "--username=postgres"]
        self._run([find_programs() / "initdb", "--no-sync", "--encoding=UTF8", *logins, "data"])
        self._certify()
        self.start()

    def _spawn(self, command):
        libraries = ":".join(map(str, UNPACKED.glob("usr/lib/*-linux-gnu")))
        environment = {"LD_LIBRARY_PATH": libraries, "PATH": os.environ["PATH"]}
        with open(self.folder / "log", "a") as log:
            return subprocess.Popen(
                command, user=USER, cwd=self.folder, env=environment, stdout=log, stderr=log
            )

    def _run(self, command):
        assert self._spawn(command).wait() == 0, (self.folder / "log").read_text()

    def _certify(self):
        """ca.crt vouches for the name localhost, and other.crt for nothing."""
        new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc".split()
        for name in ["ca", "other"]:
            self._run(
                [*new, "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt"]
            )
        signed = (
            "-subj /CN=db -CA ca.crt -CAkey ca.key -keyout data/server.key -out data/server.crt"
        )
        extensions = "-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE"
        self._run([*new, *signed.split(), *extensions.split()])

    def start(self):
        flags = [f"--{setting}" for setting in self.settings]
        self.process = self._spawn([find_programs() / "postgres", "-D", "data", *flags])
        while True:
            assert self.process.poll() is None, (self.folder / "log").read_text()
            try:
                return self.connect().close()
            except psycopg.OperationalError:
                time.sleep(0.05)

    def crash(self):
        """Every process ends at once, without a checkpoint. The next start recovers."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    def remove(self):
        self.crash()
        shutil.rmtree(self.folder)

    def connect(self, database="postgres", user="postgres"):
        return psycopg.connect(
            host=str(self.folder), port=self.port, dbname=database, user=user, autocommit=True
        )

    def url(self, database, user):
        return f"postgres://{user}@127.0.0.1:{self.port}/{database}"
