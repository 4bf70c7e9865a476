import re

import pytest

from tests.harness import ROOT
from tests.manual.reader import Reader


@pytest.fixture
def at_sample(chaperone, backend):
    """Gives a reader beside a proxy on the repository's sample, with any further keys of config."""

    def start(config="", **options):
        text = (ROOT / "proxy.yaml").read_text()
        text = re.sub(r"http://127.0.0.1:900\d", backend.url, text)
        text = re.sub(r"127.0.0.1:(8002|8080)\b", "127.0.0.1:0", text)
        files = {f"policies/{path.name}": path.read_text() for path in ROOT.glob("policies/*")}
        return Reader(chaperone("", text + config, files=files, **options))

    return start
