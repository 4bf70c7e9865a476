import pytest

from tests.mcp_upstreams.conftest import over_script, scripted  # noqa: F401
from tests.models.conftest import api, provider, serve, stream  # noqa: F401


@pytest.fixture
def rest(chaperone):
    """Starts a proxy whose agent `bot` has the given settings, and GET /read the given filters."""

    def start(settings="", *, returns="", config="", files=None, start=True):
        policy = f"""
        operations:
          api.read: {{match: GET|HEAD /read, returns: {{{returns}}}}}
          api.send: {{match: POST /send}}
          api.mail: {{match: POST /mail, origins: {{to: [user, backend]}}}}
        agents:
          bot: {{keys: ["${{BOT_KEY}}"], allow: ["api.*"], {settings}}}
        """
        return chaperone(policy, config, files=files, start=start)

    return start
