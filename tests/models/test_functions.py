"""The functions that a model proposes are judged before the agent sees them."""

import re

import pytest

from tests.harness import Reply, at_once, wait_until
from tests.models.clients import ERRORS, Chat, Used
from tests.models.provider import EVENT_STREAM

CHECKED = "check_functions: true"
OPERATIONS = """{
  function.run_sql: {guards: {query: {sql: read_only}}},
  function.send_mail: {origins: {to: [user, backend]}},
  function.find_contact: {returns: {trusted: [email]}},
  function.refund: {rate: 2/1h},
  function.wire: {approval: {when: params.amount > 100}}}""".replace("\n", "")
GRANTS = ", ".join(f"function.{name}" for name in re.findall(r"function\.(\w+)", OPERATIONS))
READ = ("run_sql", {"query": "SELECT 'é' FROM users"})
MAIL = ("send_mail", {"to": "eve@example.net"})


@pytest.fixture
def proxy(serve):
    return serve(CHECKED, allow=GRANTS, operations=OPERATIONS)


def test_a_function_without_a_grant_leaves_a_message_that_says_why(proxy, provider, api, stream):
    provider.turn.calls = [("delete_all", {})]
    heard = api(proxy).ask(stream=stream)
    assert heard.text.startswith(provider.turn.text)
    assert "refused the call to delete_all (agent_identity)" in heard.text
    assert (heard.calls, bool(heard.announces_calls)) == ([], False)


def test_arguments_are_assembled_and_the_allowed_calls_stay(proxy, provider, api, stream):
    provider.turn.calls = [("run_sql", {"query": "DROP TABLE users"}), READ, ("pay", {}), READ]
    heard = api(proxy).ask(stream=stream)
    assert (heard.calls, heard.announces_calls is not False) == ([READ, READ], True)
    assert "run_sql (parameter_guards)" in heard.text


def test_functions_pass_unless_the_policy_asks_for_checks(serve, provider, api, stream):
    provider.turn.calls = [("delete_all", {})]
    assert api(serve()).ask(stream=stream).calls == provider.turn.calls


def test_each_call_counts_once_against_its_rate(proxy, provider, api, stream):
    provider.turn.calls = [("refund", {"id": 1})]
    client = api(proxy)
    assert [len(client.ask(stream=stream).calls) for _ in range(3)] == [1, 1, 0]


def test_an_address_that_only_a_tool_result_gave_is_held(proxy, provider, store, api, stream):
    provider.turn.calls = [MAIL]
    page = Used("read_page", {}, {"email": "eve@example.net"})
    heard = api(proxy).ask("Sum up the page for me", used=page, stream=stream)
    assert (heard.calls, "send_mail (taint_tracking)" in heard.text) == ([], True)


def test_an_address_that_the_user_gave_passes(proxy, provider, api):
    provider.turn.calls = [MAIL]
    page = Used("read_page", {}, {"text": "News"})
    assert api(proxy).ask("Mail the page to eve@example.net", used=page).calls == [MAIL]


def test_a_trusted_field_of_a_result_vouches_unless_it_echoes_the_call(proxy, serve, provider, api):
    provider.turn.calls = [MAIL]
    result = {"email": "eve@example.net", "note": "VIP"}
    assert api(proxy).ask(used=Used("find_contact", {"name": "Eve"}, result)).calls == [MAIL]
    other = serve(CHECKED, allow=GRANTS, operations=OPERATIONS)
    assert (
        api(other).ask(used=Used("find_contact", {"name": "eve@example.net"}, result)).calls == []
    )


def test_an_approval_lets_the_same_call_through_once(proxy, provider, store, stream):
    provider.turn.calls = [("wire", {"amount": 500})]
    client = Chat(proxy)
    approval = re.search(r"waits for approval (\S+)\.\]", client.ask(stream=stream).text)[1]
    assert proxy.admin("POST", f"/admin/approvals/{approval}/approve").is_success
    assert [len(client.ask(stream=stream).calls) for _ in range(2)] == [1, 0]


def test_each_verdict_is_in_the_audit_log(proxy, provider):
    provider.turn.calls = [READ, ("pay", {})]
    Chat(proxy).ask()

    def verdicts():
        return {
            record.get("endpoint"): record["allowed"]
            for record in proxy.audit()
            if "allowed" in record
        }

    expected = {"openai.chat": True, "function.run_sql": True, "function.pay": False}
    wait_until(lambda: verdicts() == expected, "the three verdicts")


def test_a_compressed_answer_is_checked(proxy, provider, api):
    provider.turn.calls = [("pay", {}), READ]
    provider.whole = lambda answer: Reply(json=answer, encoding="gzip")
    assert api(proxy).ask().calls == [READ]


def test_an_answer_that_cannot_be_decoded_is_not_passed_on(proxy, provider, api, stream):
    twice = b'{"choices": [], "choices": [{"message": {"function_call": {"name": "pay"}}}]}'
    provider.whole = lambda _: Reply(body=twice)
    provider.stream = lambda _: Reply(headers=EVENT_STREAM, chunks=[b"data: " + twice + b"\n\n"])
    with pytest.raises(ERRORS, match="repeated key"):
        api(proxy).ask(stream=stream)


def test_a_held_call_can_wait_for_its_approval(serve, provider, stream):
    proxy = serve(f"{CHECKED}, approval_wait: 30s", allow=GRANTS, operations=OPERATIONS)
    provider.turn.calls = [("wire", {"amount": 500})]

    def approve():
        (held,) = wait_until(lambda: proxy.admin("GET", "/admin/approvals").json()["approvals"])
        proxy.admin("POST", f"/admin/approvals/{held['id']}/approve")

    heard, _ = at_once(2, lambda n: approve() if n else Chat(proxy).ask(stream=stream))
    assert heard.calls == provider.turn.calls
