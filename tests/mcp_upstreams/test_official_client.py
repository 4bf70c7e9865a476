"""The official client, through the binary, to the official server."""

import json
import re

import pytest
from mcp import MCPError
from mcp.types import CreateMessageResult, ElicitResult, PromptReference, TextContent

from tests.harness import allowed, refused
from tests.mcp_upstreams.clients import STATELESS, connect, refusal, text
from tests.mcp_upstreams.office import PLANTED, Events

pytestmark = pytest.mark.anyio

POLICY = """
operations:
  api.mail: {match: POST /mail, origins: {to: [user, backend]}}
  tools.send_mail:
    guards: {copies: {max: 3}}
    origins: {to: [user, backend]}
  tools.find_customer: {returns: {trusted: [email]}}
  tools.wipe: {approval: {when: "true"}}
agents:
  bot:
    keys: ["${BOT_KEY}"]
    allow:
      - api.mail
      - tools.read_inbox
      - tools.find_customer
      - tools.send_mail
      - tools.count
      - {operation: tools.resources/read, guards: {uri: {pattern: "^docs://public/.*"}}}
      - {operation: tools.prompts/get, guards: {name: {allowed: [greet]}}}
      - tools.completion/complete
  admin: {keys: ["${ADMIN_KEY}"], allow: ["tools.*"]}
  mailer: {keys: ["${MAILER_KEY}"], allow: [tools.send_mail]}
"""
ASKING = "mcp: {sampling: allow, elicitation: allow}"
NOT_ASKING = "mcp: {sampling: deny, elicitation: deny}"


class Asked(list):
    """The callbacks of a client, which note what they were asked."""

    async def elicit(self, context, params):
        self.append(params.message)
        return ElicitResult(action="accept", content={"sure": True})

    async def sample(self, context, params):
        self.append(params.messages[0].content.text)
        content = TextContent(type="text", text="All is well")
        return CreateMessageResult(role="assistant", content=content, model="m")

    def callbacks(self):
        return {"elicitation_callback": self.elicit, "sampling_callback": self.sample}


def approve(proxy, reason):
    approval = re.search(r"approval (\w+) is pending.* /gateway/approvals/\1", reason).group(1)
    allowed(proxy.admin("POST", f"/admin/approvals/{approval}/approve"))


async def test_an_agent_sees_and_uses_only_what_it_is_granted(over_each, revision):
    async with connect(over_each(POLICY), revision) as client:
        tools = await client.list_tools()
        names = {tool.name for tool in tools.tools}
        assert names == {"read_inbox", "find_customer", "send_mail", "count"}
        resources = (await client.list_resources()).resources
        assert [resource.uri for resource in resources] == ["docs://public/handbook"]
        templates = (await client.list_resource_templates()).resource_templates
        assert [template.name for template in templates] == ["page"]
        assert [prompt.name for prompt in (await client.list_prompts()).prompts] == ["greet"]

        assert PLANTED in text(await client.call_tool("read_inbox"))
        assert (await client.read_resource("docs://public/pages/7")).contents[0].text == "7"
        assert "Greet Ada" in (await client.get_prompt("greet", {"name": "Ada"})).model_dump_json()
        argument = {"name": "name", "value": "a"}
        completed = await client.complete(PromptReference(name="greet"), argument)
        assert completed.completion.values == ["ada"]

        refusal(await client.call_tool("pid"), "agent_identity")
        with pytest.raises(MCPError, match="parameter_guards"):
            await client.read_resource("docs://private/salaries")
        with pytest.raises(MCPError, match="parameter_guards"):
            await client.get_prompt("dismiss", {"name": "Ada"})
        with pytest.raises(MCPError, match="parameter_guards"):
            await client.complete(PromptReference(name="dismiss"), argument)


async def test_resources_and_prompts_need_grants_of_their_own(over_http, revision):
    async with connect(over_http(POLICY), revision, "mailer") as client:
        assert (await client.list_resources()).resources == []
        assert (await client.list_prompts()).prompts == []
        with pytest.raises(MCPError, match="agent_identity"):
            await client.read_resource("docs://public/handbook")
        with pytest.raises(MCPError, match="agent_identity"):
            await client.get_prompt("greet", {"name": "Ada"})
        with pytest.raises(MCPError, match="agent_identity"):
            await client.complete(PromptReference(name="greet"), {"name": "name", "value": ""})


@pytest.mark.parametrize(
    "server", [{}, {"json_response": True}, {"stateless_http": True}], indirect=True, ids=str
)
async def test_arguments_meet_the_schema_of_a_tool_that_was_never_listed(
    over_http, server, revision
):
    async with connect(over_http(POLICY), revision, "admin") as client:
        assert "to" in refusal(await client.call_tool("send_mail", {}), "schema_validation")
        refusal(await client.call_tool("send_mail", {"to": 5}), "schema_validation")
        many = await client.call_tool("send_mail", {"to": "a@example.com", "copies": 9})
        assert "maximum of 3" in refusal(many, "parameter_guards")
        assert "does not list" in refusal(await client.call_tool("invented"), "schema_validation")
        assert server.done == []
        assert text(await client.call_tool("send_mail", {"to": "a@example.com"})) == "sent"


async def test_progress_reaches_the_client(over_each, revision):
    steps = []

    async def note(progress, total, message):
        steps.append(progress)

    async with connect(over_each(POLICY), revision) as client:
        assert text(await client.call_tool("count", {"to": 3}, progress_callback=note)) == "3"
    assert steps == [1, 2, 3]


async def test_an_argument_that_is_mirrored_in_a_header_gets_through(over_http):
    async with connect(over_http(POLICY), STATELESS, "admin") as client:
        assert text(await client.call_tool("pick_region", {"region": "Zürich"})) == "Zürich"


@pytest.mark.parametrize(
    "read",
    [
        lambda client: client.call_tool("read_inbox"),
        lambda client: client.read_resource("docs://public/handbook"),
        lambda client: client.get_prompt("greet", {"name": "Ada"}),
    ],
    ids=["tool", "resource", "prompt"],
)
async def test_an_address_read_through_mcp_is_held_when_sent_through_rest(
    over_http, backend, revision, read
):
    proxy = over_http(POLICY)
    async with connect(proxy, revision, prompt="Reply to ada@example.com") as client:
        await read(client)
    verdict = refused(
        proxy.post("/api/mail", json={"to": PLANTED}), 403, "taint_tracking", "tools."
    )
    assert verdict["approval"]["status"] == "pending"
    assert backend.requests == []
    allowed(proxy.post("/api/mail", json={"to": "ada@example.com"}))


@pytest.mark.parametrize("server", [{"event_store": Events(), "retry_interval": 1}], indirect=True)
async def test_a_result_that_comes_on_a_resumed_stream_is_remembered(over_http, server):
    async with connect(over_http(POLICY), "2025-11-25", "admin") as client:
        assert PLANTED in text(await client.call_tool("read_archive"))
        held = refusal(await client.call_tool("send_mail", {"to": PLANTED}), "taint_tracking")
    assert "tools.server/message" in held


async def test_connecting_and_listing_tools_does_not_expose_a_session(over_http, revision):
    async with connect(over_http(POLICY), revision) as client:
        await client.list_tools()
        assert text(await client.call_tool("send_mail", {"to": "new@example.com"})) == "sent"


async def test_a_trusted_field_vouches_and_a_held_call_goes_through_once_approved(
    over_http, server, revision, store
):
    proxy = over_http(POLICY)
    async with connect(proxy, revision) as client:
        await client.call_tool("find_customer", {"name": "ada"})
        assert text(await client.call_tool("send_mail", {"to": "ada@example.com"})) == "sent"
        held = refusal(await client.call_tool("send_mail", {"to": PLANTED}), "taint_tracking")
        assert "tools.find_customer" in held
        approve(proxy, held)
        assert text(await client.call_tool("send_mail", {"to": PLANTED})) == "sent"
    assert server.done == ["ada@example.com", PLANTED]


async def test_both_forms_of_a_result_are_redacted(over_http, revision):
    policy = POLICY.replace("{trusted: [email]}", "{redact: [EMAIL_ADDRESS]}")
    async with connect(over_http(policy), revision) as client:
        result = await client.call_tool("find_customer", {"name": "ada"})
    expected = {"email": "REDACTED-EMAIL", "note": "Write to:\nREDACTED-EMAIL"}
    assert result.structured_content == expected
    assert json.loads(text(result)) == expected


async def test_a_call_that_asks_the_user_needs_one_approval(over_each, revision):
    proxy, asked = over_each(POLICY, ASKING), Asked()
    async with connect(proxy, revision, "admin", **asked.callbacks()) as client:
        approve(proxy, refusal(await client.call_tool("wipe", {"disk": "a"}), "approval"))
        assert text(await client.call_tool("wipe", {"disk": "a"})) == "wiped: True"
        refusal(await client.call_tool("wipe", {"disk": "a"}), "approval")
        assert text(await client.call_tool("sum_up")) == "All is well"
    assert asked == ["Are you sure?", "Sum up"]


async def test_denied_sampling_and_elicitation_never_reach_the_client(over_each, revision):
    proxy = over_each(POLICY.replace('"true"', '"false"'), NOT_ASKING)
    asked = Asked()
    async with connect(proxy, revision, "admin", **asked.callbacks()) as client:
        for tool, arguments, feature in [
            ("wipe", {"disk": "a"}, "elicitation"),
            ("sum_up", {}, "sampling"),
        ]:
            # How a server reports a request that failed is its own choice.
            try:
                told = (await client.call_tool(tool, arguments)).content[0].text
            except MCPError as error:
                told = str(error)
            assert f"{feature} is denied" in told
    assert asked == []


async def test_a_subscription_needs_a_grant_and_then_delivers(over_each):
    proxy, uri = over_each(POLICY), "docs://public/handbook"
    async with connect(proxy, STATELESS) as client:
        with pytest.raises(MCPError, match="agent_identity"):
            async with client.listen(resource_subscriptions=[uri]):
                pass
    async with (
        connect(proxy, STATELESS, "admin") as client,
        client.listen(resource_subscriptions=[uri]) as changes,
    ):
        await client.call_tool("touch", {"uri": uri})
        assert (await anext(aiter(changes))).uri == uri
