"""The tutorial's commands, run just as they are printed, give what it shows."""

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

from tests.harness import BINARY, ROOT, wait_until

TUTORIAL = (ROOT / "docs/tutorial.md").read_text()


def blocks(kind):
    return re.findall(rf"^```{kind}\n(.*?)^```", TUTORIAL, re.MULTILINE | re.DOTALL)


def is_free(port):
    with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
        return True
    return False


def test_the_tutorial_leads_from_an_openapi_file_to_an_enforced_policy(tmp_path, usual_ports):
    wait_until(lambda: all(map(is_free, [8000, *usual_ports])), "the tutorial's ports to be free")
    shutil.copytree(ROOT / "examples/shop", tmp_path / "examples/shop")
    (tmp_path / "chaperone").symlink_to(BINARY)
    path = [tmp_path, Path(sys.executable).parent, os.environ["PATH"]]
    with (tmp_path / "output").open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-e", "-o", "pipefail", "-c", "".join(blocks("sh"))],
            cwd=tmp_path,
            env={"PATH": ":".join(map(str, path))},
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        code = shell.wait(100)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)

    printed = (tmp_path / "output").read_text()
    assert code == 0, printed
    shown = "".join(blocks("text")).splitlines()
    assert [line for line in shown if line not in printed] == [], printed
    assert printed.count("200 POST /refunds") == 6
