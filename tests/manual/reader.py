"""Someone who pastes the manual's examples into a shell, beside a proxy that the test started."""

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

from tests.harness import BINARY, key_of
from tests.harness.waiting import PATIENCE

# An example finds no other program, so it cannot install or fetch anything.
PROGRAMS = ["bash", "cat", "curl", "date", "grep", "mv", "sh", "tee"]
ADDRESS = re.compile(r"(?:https?|wss?)://[^/\s\"']+|\b(?:localhost|127\.0\.0\.1):\d+")


def free_address():
    """For a server that an example starts itself, and whose port the next line must know."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        return f"127.0.0.1:{free.getsockname()[1]}"


def listens(address):
    host, port = address.split(":")
    with contextlib.suppress(OSError), socket.create_connection((host, port)):
        return True
    return False


class Reader:
    def __init__(self, proxy):
        self.proxy = proxy
        self.folder = proxy.folder
        self.env = proxy.environment() | {"KEY": key_of("support-bot"), "USER": "ada"}
        # From each port that the manual names to the server that stands in its place.
        self.ports = {}
        if proxy.process:
            self.ports = {8002: proxy.address, 8080: proxy.admin_url.removeprefix("http://")}
            self.env["TOKEN"] = proxy.admin_token
        programs = self.folder / ".bin"
        programs.mkdir()
        (programs / "chaperone").symlink_to(BINARY)
        for name in PROGRAMS:
            (programs / name).symlink_to(shutil.which(name))
        self.env["PATH"] = str(programs)

    def adapt(self, text, changes=()):
        """The text with this test's addresses. Any other address in it fails the test."""
        for old, new in dict(changes).items():
            assert old in text, f"the example no longer has {old}"
            text = text.replace(old, str(new))
        for port, address in self.ports.items():
            text = re.sub(rf"\b(localhost|127\.0\.0\.1):{port}\b", address, text)
        named = {found.rpartition("/")[2] for found in ADDRESS.findall(text)}
        assert named <= set(self.ports.values()), "an example may reach only this test's servers"
        return text

    def run(self, example, changes=(), **options):
        with self.running(example, changes, **options) as printed:
            return printed

    @contextlib.contextmanager
    def running(self, example, changes=(), *, then="", fails=False):
        """Runs a block, or the `$` lines of a console's, and gives all that it printed.

        What it has put in the background is stopped on leaving.
        """
        typed = "\n".join(re.findall(r"^\$ (.*)", example.text, re.MULTILINE)) or example.text
        script = self.adapt(f"{typed}\n{then}", changes)
        with tempfile.NamedTemporaryFile("a") as output:
            shell = subprocess.Popen(
                ["bash", "-e", "-o", "pipefail", "-c", script],
                cwd=self.folder,
                env=self.env,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
            try:
                code = shell.wait(PATIENCE)
                printed = Path(output.name).read_text()
                assert bool(code) == fails, printed
                yield printed
            finally:
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(shell.pid, signal.SIGKILL)


def unlike(example, printed):
    """The lines of shown output that were not printed, leaving ids, counts and times aside."""

    def form(line):
        return " ".join(re.sub(r"\S*(\d|…|\.\.\.)\S*", "#", line).split())

    forms = set(map(form, printed.splitlines()))
    shown = [line for line in example.text.splitlines() if line and not line.startswith("$ ")]
    return [line for line in shown if form(line) not in forms]
