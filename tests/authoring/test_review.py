"""`chaperone check` warns of a weak policy, and scores it."""

import json

import pytest

POLICY = """\
operations:
  api.ticket: {match: GET /ticket}
  api.refund:
    match: POST /refunds
    schema: {properties: {amount: {type: number}}}
    guards: {amount: {max: 500}}
    rate: 3/60s
agents:
  bot:
    owner: ada
    allow:
      - api.ticket
      - api.refund
"""
RATE, GUARDS, OWNER = "rate: 3/60s", "guards: {amount: {max: 500}}", "owner: ada"
GRANT = "- api.refund"


@pytest.fixture
def check(cli, save):
    def run(policy, *arguments):
        config = "upstreams: {api: {url: 'http://127.0.0.1:1'}}"
        save({"proxy.yaml": config, "policies/p.yaml": policy})
        return cli("check", *arguments)

    return run


@pytest.mark.parametrize(
    ("old", "new", "line", "concern", "said"),
    [
        (RATE, "", 13, "unlimited_action", "api.refund with no limit"),
        (GUARDS, "", 13, "unguarded_action", "untrusted text (api.ticket)"),
        ("- api.ticket", "- api.tick*", 12, "wildcard", "`api.tick*` grants api.ticket"),
        (OWNER, "owner: ''", 9, "no_owner", "bot has no owner"),
        (OWNER, f"{OWNER}\n    shadow: true", 9, "shadow", "is on for bot"),
        (RATE, f"{RATE}\n    shadow: true", 3, "shadow", "is on for api.refund"),
        (OWNER, f"{OWNER}\n    rule_of_two: true", 9, "idle_rule", "rule_of_two can never"),
        (RATE, f"{RATE}\n    approval: {{when: params.amount > 500}}", 8, "idle_rule", "above 500"),
        (RATE, f"{RATE}\n    approval: {{when: 1 > 2}}", 8, "idle_rule", "always false"),
        (RATE, f"{RATE}\n    approval: {{when: has(params.amont)}}", 8, "idle_rule", "`amount`"),
        (RATE, f"{RATE}\n    free_text: note", 3, "idle_rule", "no `note`"),
        (OWNER, f"{OWNER}\n    data_loss: {{to: api.mail}}", 11, "idle_rule", "no operation"),
        (
            GRANT,
            "- {operation: api.refund, guards: {amount: {max: 900}}}",
            13,
            "idle_rule",
            "stricter",
        ),
        (
            GRANT,
            f"{GRANT}\n      - {{operation: api.refund, {GUARDS}}}",
            14,
            "idle_rule",
            "p.yaml:13",
        ),
    ],
)
def test_each_weakness_gets_one_warning_and_costs_points(check, old, new, line, concern, said):
    report = json.loads(check(POLICY.replace(old, new), "--json").stdout)
    [warning] = report["warnings"]
    assert (warning["file"], warning["line"], warning["concern"]) == (
        "policies/p.yaml",
        line,
        concern,
    )
    assert said in warning["message"]
    [advice] = report["posture"]["advice"]
    assert report["ok"]
    assert report["posture"]["score"] == 100 - advice["points"] < 100


@pytest.mark.parametrize(
    "edits",
    [
        {},
        {RATE: "", OWNER: f"{OWNER}\n    rate: 9/1m"},
        {RATE: "", GUARDS: "approval: true"},
        {GUARDS: "origins: {amount: [user]}"},
        {GUARDS: "", "/ticket}": "/ticket, returns: {trusted: true}}"},
        {RATE: f"{RATE}\n    approval: {{when: params.amount >= 500}}"},
    ],
)
def test_a_sound_policy_scores_100_and_passes_strict(check, edits):
    policy = POLICY
    for old, new in edits.items():
        policy = policy.replace(old, new)
    done = check(policy, "--strict")
    assert done.returncode == 0, done.stdout
    assert done.stdout.endswith("Posture score: 100/100\n")


def test_strict_fails_on_a_warning_and_the_score_says_how_to_rise(check):
    done = check(POLICY.replace(OWNER, "").replace(RATE, ""), "--strict")
    assert done.returncode == 1
    assert "warning: policies/p.yaml:9: bot has no owner" in done.stdout
    assert done.stdout.endswith(
        "Posture score: 90/100. To raise it:\n"
        "  +8  give each action, or its agent, a `rate`\n"
        "  +2  give each agent an `owner`\n"
    )


def test_strict_can_let_one_kind_of_warning_pass(check):
    assert check(POLICY.replace(OWNER, ""), "--strict", "--except", "no_owner").returncode == 0
    assert check(POLICY.replace(RATE, ""), "--strict", "--except", "no_owner").returncode == 1


def test_a_tenants_warnings_are_shown_and_fail_strict(cli, save):
    upstreams = "upstreams: {api: {url: 'http://127.0.0.1:1'}}\n"
    save(
        {
            "proxy.yaml": upstreams + "tenants: {acme: acme/proxy.yaml}",
            "policies/p.yaml": POLICY,
            "acme/proxy.yaml": upstreams + "tenant_of: ../proxy.yaml",
            "acme/policies/p.yaml": POLICY.replace(OWNER, ""),
        }
    )
    done = cli("check", "--strict")
    assert done.returncode == 1
    assert "warning: tenant acme: policies/p.yaml:9: bot has no owner" in done.stdout
    report = json.loads(cli("check", "--json").stdout)
    [tenant] = report["tenants"]
    assert (report["posture"]["score"], tenant["posture"]["score"]) == (100, 98)


def test_errors_have_a_json_form(check):
    done = check(POLICY.replace("guards", "gaurds"), "--json")
    [error] = json.loads(done.stdout)["errors"]
    assert (done.returncode, error["file"], error["line"]) == (1, "policies/p.yaml", 6)
