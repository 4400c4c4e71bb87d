"""Real Postgres: a new database on the machine's server, or a server of the test's own that it may restart."""

import os
import secrets
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg
import sqlalchemy as sa

from support.needs import missing
from support.server import free_port

SERVER_URL = os.environ.get("HESSBENCH_TEST_POSTGRES", "postgresql://postgres@127.0.0.1:5432/postgres")


@contextmanager
def temporary_database(server_url=SERVER_URL):
    """The URL of an empty database, which is dropped afterwards."""
    name = f"hessbench_test_{secrets.token_hex(6)}"
    try:
        admin = psycopg.connect(server_url, autocommit=True, connect_timeout=10)
    except psycopg.OperationalError:
        missing("no Postgres answers; HESSBENCH_TEST_POSTGRES may name one")
    with admin:
        admin.execute(f"CREATE DATABASE {name}")
        try:
            yield sa.make_url(server_url).set(database=name).render_as_string(hide_password=False)
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


def server_program(name):
    found = shutil.which(name) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None)
    return str(found or missing(f"Postgres's {name} is not installed"))


class OwnPostgres:
    """With a `password`, it is asked of every client. `prefix` wraps the server, as `ip netns exec NAME` does.

    `disk` is a folder for the data, which may be one that only the wrapped server sees.
    """

    def __init__(self, host="127.0.0.1", port=None, user="postgres", password=None, prefix=(), disk=None):
        self._host, self._port, self._user, self._password = host, port or free_port(), user, password
        self._prefix, self._disk = list(prefix), disk
        address = sa.URL.create("postgresql", user, password, host, self._port, "postgres")
        self.url = address.render_as_string(hide_password=False)

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="hessbench-postgres-"))
        self.data = (self._disk or self.folder) / "data"
        (self.folder / "password").write_text(self._password or "unused")
        (self.folder / "hba").write_text(f"host all all all {'scram-sha-256' if self._password else 'trust'}\n")
        if os.geteuid() == 0:
            shutil.chown(self.folder, "nobody")
        self._run("initdb", "-U", self._user, "--pwfile", self.folder / "password", "--no-sync", "-E", "UTF8")
        self.start()
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self.folder)

    def start(self):
        """Unless it is running."""
        if not self._run("pg_ctl", "status", check=False):
            options = f"-h {self._host} -p {self._port} -k '' -c hba_file={self.folder / 'hba'}"
            self._run("pg_ctl", "start", "--log", self.folder / "log", "-o", options)

    def crash(self):
        """Stop without a checkpoint, so that the next start must recover."""
        self._run("pg_ctl", "stop", "--mode", "immediate", check=False)

    def _run(self, program, *arguments, check=True):
        # Postgres refuses to run as root.
        user = ["setpriv", "--reuid=nobody", "--regid=65534", "--clear-groups"] if os.geteuid() == 0 else []
        command = [*self._prefix, *user, server_program(program), "-D", self.data, *arguments]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0 or not check, done.stdout + done.stderr
        return done.returncode == 0
