"""A real redis-server of the test's own."""

import signal
import subprocess

from tests.harness.waiting import wait_until
from tests.harness.wire import free_port


class Redis:
    READY = "Ready to"

    def __init__(self, folder):
        self._folder = folder
        # Redis cannot pick a port itself, and another process may take this one first.
        wait_until(self._start_on_a_free_port, "redis-server to start")
        self.url = f"redis://127.0.0.1:{self.port}"

    def options(self):
        return ["--port", str(self.port), "--bind", "127.0.0.1", "--save", ""]

    def start(self):
        """Starts it on the same port, empty but for a SAVE. False if the port was taken."""
        log = self._folder / "redis.log"
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                ["redis-server", *self.options()], cwd=self._folder, stdout=output
            )
        wait_until(lambda: self._process.poll() is not None or self.READY in log.read_text())
        return self._process.poll() is None

    def stop(self):
        self._process.kill()
        self._process.wait()

    def pause(self):
        """It keeps its connections and answers nothing."""
        self._process.send_signal(signal.SIGSTOP)

    def resume(self):
        self._process.send_signal(signal.SIGCONT)

    def cli(self, *arguments):
        command = ["redis-cli", "-p", str(self.port), *arguments]
        return subprocess.run(command, capture_output=True, check=True).stdout

    def _start_on_a_free_port(self):
        self.port = free_port()
        return self.start()
