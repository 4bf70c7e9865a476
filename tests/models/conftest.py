import pytest

from tests.models.clients import Azure, Chat, Gemini, Messages, Responses
from tests.models.provider import Provider

PRICES = "{small: {input: 0.15, output: 0.60, cached_input: 0.075}}"
UPSTREAMS = f"""
upstreams:
  openai:
    url: ${{BACKEND}}
    protocol: openai
    credential: {{header: Authorization, value: Bearer provider-secret}}
    prices: {PRICES}
  azure:
    url: ${{BACKEND}}
    protocol: openai
    credential: {{header: api-key, value: provider-secret}}
    prices: {PRICES}
  anthropic:
    url: ${{BACKEND}}
    protocol: anthropic
    credential: {{header: x-api-key, value: provider-secret}}
    prices: {PRICES}
  gemini:
    url: ${{BACKEND}}
    protocol: gemini
    credential: {{header: x-goog-api-key, value: provider-secret}}
    prices: {PRICES}
"""
EVERY_MODEL = '"openai.*", "azure.*", "anthropic.*", "gemini.*"'


@pytest.fixture
def provider(backend):
    return Provider(backend)


@pytest.fixture
def serve(chaperone, provider):
    """Starts a proxy whose agent `bot` has the given settings and grants, and every model."""

    def start(settings="", *, allow="", models=EVERY_MODEL, operations="{}", config=""):
        policy = f"""
        operations: {operations}
        agents:
          bot: {{keys: ["${{BOT_KEY}}"], allow: [{models}, {allow}], {settings}}}
        """
        return chaperone(policy, UPSTREAMS + config)

    return start


@pytest.fixture(params=[Chat, Azure, Responses, Messages, Gemini])
def api(request):
    """Runs the test with each SDK: `api(proxy).ask()`."""
    return request.param


@pytest.fixture(params=[False, True], ids=["whole", "streamed"])
def stream(request):
    return request.param
