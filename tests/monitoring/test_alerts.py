"""Alerts, from what happens at the proxy to what each channel is given."""

import json
import socket
import sys
import threading

import pytest
from aiosmtpd.smtp import AuthResult

from tests.harness import Reply, allowed, wait_until
from tests.harness.backend import hang
from tests.harness.certificates import Authority
from tests.monitoring.receivers import Scrape, wait_for_metric
from tests.monitoring.sample import INJECTION, POLICY, UPSTREAMS, chat

ON_A_FAILED_SIGN_IN = "sign_in_spike: {above: 0, severity: critical}"
LOGIN = "login: {username: chaperone, password: mail-secret}"
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc or SSL_CERT_FILE")


def config(rules=ON_A_FAILED_SIGN_IN, **channels):
    # Without the summary, which would arrive in a test that runs at midnight.
    listed = ", ".join(f"{name}: {{{text}, summary: false}}" for name, text in channels.items())
    return f"{UPSTREAMS}alerts: {{source: node-1, rules: {{{rules}}}, channels: {{{listed}}}}}\n"


def fail_to_sign_in(proxy):
    assert proxy.get("/tickets/1", key="wrong").status_code == 401


def names(webhook):
    return [(event["alert"]["name"], event["type"]) for event in webhook.taken]


def test_an_alert_reaches_all_four_kinds_of_channel(
    chaperone, webhook, slack, pagerduty, mail_servers
):
    mail = mail_servers()
    channels = {"a": webhook.config, "b": slack.config, "c": pagerduty.config, "d": mail.config()}
    fail_to_sign_in(chaperone(POLICY, config(**channels)))
    detail = "1 of 1 calls in the last 5m had no valid key."

    [event] = webhook.wait_for(1)
    assert event["type"] == "alert.firing"
    expected = {"name": "sign_in_spike", "severity": "critical", "source": "node-1"}
    assert (expected | {"detail": detail}).items() <= event["alert"].items()
    assert detail in slack.wait_for(1)[0]["blocks"][1]["text"]["text"]
    assert detail in pagerduty.wait_for(1)[0]["payload"]["summary"]
    message = mail.wait_for_message()
    assert message["Subject"] == "Chaperone critical: Many sign-ins are failing"
    assert message["Date"].datetime.year >= 2026
    assert mail.recipients == [to.addr_spec for to in message["To"].addresses]
    assert detail in message.get_content()


def test_the_default_rules_page_for_errors_and_only_warn_of_refusals(
    chaperone, backend, webhook, pagerduty
):
    proxy = chaperone(
        POLICY, config("anomaly: {enabled: false}", a=webhook.config, b=pagerduty.config)
    )
    for _ in range(50):
        proxy.get("/tickets/101")
    webhook.wait_for(1)
    backend.default = Reply(500)
    for _ in range(5):
        proxy.get("/tickets/1")
    webhook.wait_for(2)
    assert [name for name, _ in names(webhook)] == ["block_rate", "error_rate"]
    assert [event["payload"]["class"] for event in pagerduty.wait_for(1)] == ["error_rate"]


def test_an_alert_that_has_passed_closes_its_incident(chaperone, pagerduty):
    rules = "sign_in_spike: {above: 0, severity: critical, window: 3s}"
    fail_to_sign_in(chaperone(POLICY, config(rules, pager=pagerduty.config)))
    assert [event["event_action"] for event in pagerduty.wait_for(2)] == ["trigger", "resolve"]
    assert not pagerduty.open


def test_slow_decisions_are_an_alert(chaperone, webhook):
    proxy = chaperone(POLICY, config("latency: {above: 0, min: 1}", hook=webhook.config))
    allowed(proxy.get("/tickets/1"))
    assert webhook.wait_for(1)[0]["alert"]["name"] == "latency"


@on_linux
def test_memory_near_the_configured_limit_is_an_alert(chaperone, webhook):
    chaperone(POLICY, config(hook=webhook.config) + "limits: {memory: 1MiB}")
    assert webhook.wait_for(1)[0]["alert"]["detail"].endswith("of its 1 MiB.")


def test_many_injections_are_one_alert_that_names_the_call(chaperone, backend, webhook):
    proxy = chaperone(POLICY, config(hook=webhook.config))
    for number in range(1, 4):
        headers = {"X-Request-ID": f"call-{number}"}
        chat(proxy, backend, text=f"{number}. {INJECTION}", headers=headers)
        wait_for_metric(proxy, "gateway_findings_total", number, type="PROMPT_INJECTION")
    assert proxy.stop() == 0
    [alert] = [event["alert"] for event in webhook.taken]
    assert (alert["name"], alert["agent_id"], alert["request_id"]) == ("injection", "bot", "call-1")


def test_an_injection_in_a_result_is_an_alert(chaperone, backend, webhook):
    backend.default = Reply(json={"text": INJECTION})
    allowed(chaperone(POLICY, config(hook=webhook.config)).get("/tickets/1"))
    assert webhook.wait_for(1)[0]["alert"]["name"] == "injection"


def test_an_anomaly_is_an_alert(chaperone, webhook):
    proxy = chaperone(POLICY, config("block_rate: {enabled: false}", hook=webhook.config))
    for number in range(60):
        proxy.get(f"/guess/{number}")
    wait_until(lambda: ("probing", "alert.firing") in names(webhook), "the alert")
    assert Scrape(proxy)("gateway_anomalies_total", type="probing") >= 1


def test_an_agents_text_cannot_format_or_mention(chaperone, backend, webhook, slack, mail_servers):
    mail = mail_servers()
    proxy = chaperone(POLICY, config(a=webhook.config, b=slack.config, c=mail.config()))
    hostile = "<!channel>*now*<https://evil.example|here>"
    chat(proxy, backend, text=f"{INJECTION} {hostile}", headers={"X-Request-ID": hostile})
    [posted] = slack.wait_for(1)
    assert {block["text"]["type"] for block in posted["blocks"]} == {"plain_text"}
    message = mail.wait_for_message()
    assert message.get_content_type() == "text/plain"
    told = json.dumps([posted, webhook.wait_for(1)]) + message["Subject"] + message.get_content()
    assert not any(mark in told for mark in ["<", "*", "@", "evil"])


def test_an_alert_is_on_record_for_the_dashboard_without_any_channel(chaperone, backend):
    proxy = chaperone(POLICY, UPSTREAMS + "alerts: {rules: {sign_in_spike: {above: 0}}}")
    for number in range(2):
        chat(proxy, backend, text=f"{INJECTION} {number}")
    proxy.get("/tickets/1", key="wrong")

    def recorded():
        records = proxy.admin("GET", "/admin/history?kind=alert").json()["records"]
        return len(records) > 1 and [(record["alert"], record["agent_id"]) for record in records]

    assert wait_until(recorded, "two alerts") == [("sign_in_spike", None), ("injection", "bot")]


def test_a_tenants_alert_names_the_tenant(chaperone, webhook):
    own = "tenant_of: ../proxy.yaml\npolicies: policy.yaml\n" + config(a=webhook.config)
    files = {"acme/proxy.yaml": own, "acme/policy.yaml": "agents: {}"}
    main = config(a=webhook.config) + "\ntenants: {acme: acme/proxy.yaml}"
    proxy = chaperone(POLICY, main, files=files)
    for path in ["/tickets/1", "/tenants/acme/tickets/1"]:
        proxy.get(path, key="wrong")
    alerts = sorted((told["alert"] for told in webhook.wait_for(2)), key=lambda it: it["source"])
    assert alerts[1]["source"] == alerts[0]["source"] + "/tenants/acme"
    assert alerts[1]["key"] != alerts[0]["key"]


def test_a_passing_failure_is_retried_and_a_lasting_one_is_not(
    chaperone, webhook, slack, mail_servers
):
    mail = mail_servers()
    slack.refusals.append(Reply(429, {"Retry-After": "1"}))
    mail.refusals.append("451 try again later")
    webhook.refusals.append(Reply(404))
    proxy = chaperone(POLICY, config(a=webhook.config, b=slack.config, c=mail.config()))
    fail_to_sign_in(proxy)
    wait_for_metric(proxy, "gateway_alert_deliveries_total", 2, outcome="delivered")
    assert Scrape(proxy)("gateway_alert_deliveries_total", channel="a", outcome="failed") == 1
    assert (len(webhook.server.requests), len(slack.taken), len(mail.messages)) == (1, 1, 1)
    assert "slack-secret" not in proxy.log


def test_a_stuck_channel_holds_up_no_call_no_other_channel_and_no_exit(chaperone, webhook, slack):
    slack.server.on(slack.path, hang)
    proxy = chaperone(POLICY, config(a=slack.config, b=webhook.config))
    fail_to_sign_in(proxy)
    slack.server.wait_for_requests(1)
    webhook.wait_for(1)
    allowed(proxy.get("/tickets/1"))
    assert proxy.stop() == 0


def test_a_reload_changes_rules_and_channels(chaperone, webhook, slack):
    proxy = chaperone(POLICY, config("", ops=slack.config))
    fail_to_sign_in(proxy)
    proxy.write_config(config(ops=webhook.config))
    proxy.reload()
    assert webhook.wait_for(1)[0]["alert"]["name"] == "sign_in_spike"
    assert not slack.server.requests


@pytest.mark.parametrize("is_running", [True, False])
def test_the_command_says_which_channels_took_a_test_alert(chaperone, slack, pagerduty, is_running):
    proxy = chaperone(POLICY, config(ops=slack.config, pager=pagerduty.config), start=is_running)
    slack.refusals.append(Reply(404, body="no_service"))
    done = proxy.cli("alerts", "test")
    assert done.returncode == 1
    assert done.stdout == "ops: not delivered: it answered with status 404\npager: delivered\n"
    assert proxy.cli("alerts", "test", "ops").returncode == 0
    assert (len(slack.taken), len(pagerduty.taken)) == (1, 1)
    assert "no such channel" in proxy.cli("alerts", "test", "other").stderr


def check_login(_server, _session, _envelope, _mechanism, login):
    is_right = (login.login, login.password) == (b"chaperone", b"mail-secret")
    return AuthResult(success=is_right, handled=False)


def try_mail(chaperone, channel, trusted=None):
    files = {"ca.pem": (trusted or Authority()).pem}
    proxy = chaperone(POLICY, config(mail=channel), files=files, env={"SSL_CERT_FILE": "ca.pem"})
    return proxy.admin("POST", "/admin/alerts/test").json()["channels"][0]["error"]


@on_linux
@pytest.mark.parametrize(("tls", "unoffered"), [("starttls", "LOGIN"), ("implicit", "PLAIN")])
def test_mail_is_sent_over_tls_with_a_login(chaperone, mail_servers, tls, unoffered):
    authority = Authority()
    # aiosmtpd counts only STARTTLS as TLS.
    secured = {
        "starttls": {
            "tls_context": authority.server(),
            "require_starttls": True,
            "auth_required": True,
        },
        "implicit": {"ssl_context": authority.server(), "auth_require_tls": False},
    }
    options = {"auth_exclude_mechanism": [unoffered], **secured[tls]}
    mail = mail_servers(authenticator=check_login, **options)
    channel = mail.config(f"tls: {tls}, {LOGIN}")
    assert "certificate" in try_mail(chaperone, channel)
    wrong = channel.replace("mail-secret", "wrong")
    assert try_mail(chaperone, wrong, authority) == "the mail server answered 535 to the login"
    assert try_mail(chaperone, channel, authority) is None
    assert mail.wait_for_message()["Subject"] == "Chaperone info: This is a test"


def test_mail_is_not_sent_in_the_clear_when_starttls_is_refused(chaperone, mail_servers):
    mail = mail_servers()
    assert "STARTTLS" in try_mail(chaperone, mail.config(LOGIN))
    assert not mail.messages


def test_a_server_that_does_not_speak_smtp_is_not_quoted(chaperone):
    with socket.create_server(("127.0.0.1", 0)) as server:

        def greet():
            with server.accept()[0] as connection:
                connection.sendall(b"SSH-2.0 its-own-words\r\n")

        threading.Thread(target=greet, daemon=True).start()
        where = f"host: 127.0.0.1, port: {server.getsockname()[1]}, tls: none"
        told = try_mail(chaperone, f"email: {{{where}, from: a@example.com, to: b@example.com}}")
    assert "is not SMTP" in told
    assert "its-own-words" not in told


def test_a_mailbox_that_is_gone_is_reported_and_the_others_are_told(chaperone, mail_servers):
    mail = mail_servers()
    assert "550" in try_mail(chaperone, mail.config(to="[gone@example.com, ops@example.com]"))
    assert (len(mail.messages), mail.recipients) == (1, ["ops@example.com"])


MAIL = "host: localhost, from: a@example.com"


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("alerts: {channels: {ops: {severity: info}}}", "exactly one of"),
        ("alerts: {channels: {ops: {slack: hooks/slack-secret}}}", "expected a URL"),
        (f"alerts: {{channels: {{ops: {{email: {{{MAIL}, to: 'b@c> x'}}}}}}}}", "bare address"),
        (
            f"alerts: {{channels: {{ops: {{email: {{{MAIL}, to: b@c, tls: none, {LOGIN}}}}}}}}}",
            "needs TLS",
        ),
        ("alerts: {rules: {error_rates: {above: 1}}}", "error_rates"),
        ("alerts: {rules: {error_rate: {above: -1}}}", "not negative"),
        ("alerts: {rules: {error_rate: {window: 2d}}}", "from 1s to 1d"),
        ("alerts: {summary_at: '24:00'}", "time of day"),
        ("tracing: {endpoint: 'collector:4318'}", "expected a URL"),
        ("tracing: {endpoint: '', sample: 2}", "from 0 to 1"),
    ],
)
def test_a_mistake_in_the_config_is_named_with_its_line(chaperone, written, cause):
    done = chaperone(POLICY, written + UPSTREAMS, start=False).cli("check")
    assert done.returncode == 1
    assert "proxy.yaml:1" in done.output
    assert cause in done.output
    assert "-secret" not in done.output
