"""A real PostgreSQL on 127.0.0.1, which a test may stop, crash and start again."""

import os
import pwd
import secrets
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg
from psycopg.pq import PGconn, Ping

from tests.kafka.ports import free_ports
from tests.support import wait_for


def programs():
    """The folder of the server's programs, which Debian keeps off the PATH; None if there is none."""
    on_path = [Path(found).resolve()] if (found := shutil.which("initdb")) else []
    debians = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: -float(path.parts[-3]))
    return next((path.parent for path in on_path + debians), None)


class Postgres:
    """Unless `durable`, it survives the death of its processes but not of the machine, which is quicker."""

    def __init__(self, durable=False):
        (self.port,) = free_ports(1)
        self.password, self._durable, self._server = secrets.token_hex(8), durable, None
        # The server refuses to run as root, and no other user can enter pytest's folders.
        user = pwd.getpwnam("nobody") if os.geteuid() == 0 else None
        self._as_owner = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []} if user else {}
        self._folder = Path(tempfile.mkdtemp(prefix="wem-refunds-postgres-"))
        self.log = self._folder / "log"
        (self._folder / "password").write_text(self.password)
        for path in (self._folder, self._folder / "password") if user else ():
            os.chown(path, user.pw_uid, user.pw_gid)

    def __enter__(self):
        try:
            login = ["--username=wem", "--pwfile=password", "--auth=scram-sha-256"]
            made = self._launch("initdb", *login, "--encoding=UTF8", "--locale=C", "--no-sync")
            assert made.wait() == 0, self.log.read_text()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        self.crash()
        shutil.rmtree(self._folder)

    def url(self, database="postgres"):
        return f"postgresql://wem:{self.password}@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        """The URL of an empty one."""
        name = f"test_{secrets.token_hex(6)}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def start(self):
        settings = ["listen_addresses=127.0.0.1", f"port={self.port}", "unix_socket_directories="]
        settings += [] if self._durable else ["fsync=off"]
        self._server = self._launch("postgres", *(f"--{setting}" for setting in settings))
        wait_for(lambda: self._server.poll() is not None or PGconn.ping(self.url().encode()) == Ping.OK, "PostgreSQL")
        assert self._server.poll() is None, self.log.read_text()

    def stop(self):
        self._end(signal.SIGINT)

    def crash(self):
        """Every process quits at once, so the next start recovers from the write-ahead log."""
        self._end(signal.SIGQUIT)

    def restart(self):
        self.crash()
        self.start()

    def _end(self, how):
        if self._server:
            self._server.send_signal(how)
            self._server.wait(60)

    def _launch(self, program, *arguments):
        command = [programs() / program, "-D", "data", *arguments]
        with self.log.open("ab") as log:
            return subprocess.Popen(command, cwd=self._folder, stdout=log, stderr=log, **self._as_owner)
