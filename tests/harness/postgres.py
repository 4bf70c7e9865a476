"""A real PostgreSQL of the tests' own. Over TCP it wants a password, and offers TLS."""

import json
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from tests.harness.certificates import Authority
from tests.harness.waiting import wait_until
from tests.harness.wire import free_port

PASSWORD = "p@ss word/of-postgres"
# Debian keeps the server's programs off the PATH.
PROGRAMS = [*sorted(Path("/usr/lib/postgresql").glob("*/bin"))[-1:], os.environ["PATH"]]
RULES = "local all all trust\nhost all all 127.0.0.1/32 scram-sha-256\n"


class Postgres:
    def __init__(self):
        # It refuses to run as root, and nobody else may enter pytest's folders.
        self._folder = Path(tempfile.mkdtemp(prefix="pg-", dir="/tmp"))
        self._as = {"cwd": self._folder}
        self._databases = 0
        files = Authority().files("localhost")
        self.ca = files["ca.pem"]
        for name, content in {**files, "rules": RULES.encode()}.items():
            (self._folder / name).write_bytes(content)
            (self._folder / name).chmod(0o600)
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            self._as |= {"user": nobody.pw_uid, "group": nobody.pw_gid}
            for path in [self._folder, *self._folder.iterdir()]:
                os.chown(path, nobody.pw_uid, nobody.pw_gid)
        made = [_program("initdb"), "-D", "data", "-U", "root", "-E", "UTF8", "--no-locale", "-N"]
        subprocess.run(made, check=True, capture_output=True, **self._as)
        wait_until(self._start_on_a_free_port, "PostgreSQL to start")
        self.sql("postgres", f"CREATE ROLE chaperone LOGIN PASSWORD '{PASSWORD}'")

    def start(self):
        """False if the port was taken."""
        options = {
            "port": self.port,
            "listen_addresses": "127.0.0.1",
            "unix_socket_directories": self._folder,
            "hba_file": self._folder / "rules",
            "ssl": "on",
            "ssl_cert_file": self._folder / "cert.pem",
            "ssl_key_file": self._folder / "key.pem",
            "fsync": "off",
            "shared_buffers": "8MB",
        }
        flags = [f"--{name}={value}" for name, value in options.items()]
        log = self._folder / "log"
        with log.open("wb") as output:
            command = [_program("postgres"), "-D", "data", *flags]
            self._process = subprocess.Popen(command, stderr=output, **self._as)
        wait_until(lambda: self._process.poll() is not None or "ready to accept" in log.read_text())
        return self._process.poll() is None

    def stop(self):
        self._process.send_signal(signal.SIGINT)
        self._process.wait()

    def remove(self):
        # Without the checkpoint of a clean stop.
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()
        shutil.rmtree(self._folder)

    def new_database(self):
        self._databases += 1
        name = f"audit{self._databases}"
        self.sql("postgres", f"CREATE DATABASE {name} OWNER chaperone")
        return Database(self, name)

    def sql(self, database, statements, user="root"):
        where = ["-h", self._folder, "-p", str(self.port), "-U", user, "-d", database]
        command = [_program("psql"), "-XqAt", "-v", "ON_ERROR_STOP=1", *where]
        done = subprocess.run(command, input=statements, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        return done.stdout

    def _start_on_a_free_port(self):
        self.port = free_port()
        return self.start()


class Database:
    def __init__(self, server, name):
        self.server, self.name = server, name
        self.url = f"postgres://chaperone@localhost:{server.port}/{name}"
        self.sink = f'postgres: {{url: "{self.url}", password: "{PASSWORD}"}}'

    def sql(self, statements):
        return self.server.sql(self.name, statements, "chaperone")

    def records(self, where="true"):
        lines = self.sql(f"SELECT record FROM chaperone_records WHERE {where} ORDER BY id")
        return [json.loads(line) for line in lines.split("\n")[:-1]]


def _program(name):
    found = shutil.which(name, path=os.pathsep.join(map(str, PROGRAMS)))
    assert found, f"PostgreSQL's {name} is missing; tests/run installs it"
    return found
