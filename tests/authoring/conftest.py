import os
import subprocess

import pytest

from tests.harness import BINARY
from tests.harness.waiting import PATIENCE


@pytest.fixture
def cli(tmp_path):
    """Runs a command in `tmp_path`, with no variable but PATH and those given."""

    def run(*arguments, **env):
        return subprocess.run(
            [BINARY, *arguments],
            cwd=tmp_path,
            env={"PATH": os.environ["PATH"], **env},
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )

    return run


@pytest.fixture
def save(tmp_path):
    """Writes files under `tmp_path`, from text or bytes."""

    def write(files):
        for name, content in files.items():
            path = tmp_path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)

    return write
