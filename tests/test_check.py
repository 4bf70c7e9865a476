"""`chaperone check` names the file, the line and a likely fix."""

import pytest

from tests.harness import allowed, key_of, refused

POLICY = """\
operations:
  api.refund:
    match: POST /refunds
    schema:
      properties:
        amount: {type: number}
    guards:
      amount: {max: 500}
    rate: 3/60s
roles:
  support:
    allow: [api.refund]
agents:
  bot:
    keys: ["${BOT_KEY}"]
    roles: [support]
    owner: ada
"""


def check(chaperone, policy=POLICY, config="", **rest):
    return chaperone(policy, config, start=False, **rest).cli("check")


def assert_error(done, *parts):
    assert done.returncode == 1, done.output
    for part in parts:
        assert part in done.output, done.output


def test_a_good_policy_passes_and_nothing_is_written(chaperone):
    proxy = chaperone(POLICY, start=False)
    done = proxy.cli("check")
    assert (done.returncode, done.stderr) == (0, "")
    assert "0 warnings" in done.stdout
    assert not proxy.data.exists()


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("guards:", "gaurds:", 7, "guards"),
        ("max: 500", "maximum: 500", 8, "max"),
        ("max: 500", "max: lots", 8, "number"),
        ("max: 500", "pattern: '('", 8, "pattern"),
        ("max: 500", "min: 9, max: 1", 8, "min"),
        ("3/60s", "3 a minute", 9, "/"),
        ("3/60s", "3/0s", 9, ""),
        ("rate: 3/60s", "match: GET /other", 9, "match"),
        ("rate: 3/60s", "approval: {when: 'params.amount >'}", 9, ""),
        ("rate: 3/60s", "approval: {when: 'params.to.endswith(1)'}", 9, "`endsWith`"),
        ("rate: 3/60s", "origins: {amount: [usr]}", 9, "`user`"),
        ("rate: 3/60s", "origins: {amount: [user, Backend]}", 9, "`backend`"),
        ("roles:\n", "cases:\n", 10, "policy-tests"),
        ("POST /refunds", "/refunds", 3, "POST"),
        ("  api.refund:", "  apy.refund:", 2, "api"),
        ("roles: [support]", "roles: [suport]", 16, "support"),
        ("${BOT_KEY}", "${NOT_SET}", 15, "NOT_SET"),
        ("    rate:", "\trate:", 9, "tab"),
    ],
)
def test_a_mistake_in_a_policy_is_pointed_out(chaperone, old, new, line, cause):
    assert_error(check(chaperone, POLICY.replace(old, new)), f"policy.yaml:{line}", cause)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ("listn: 127.0.0.1:0", "listen"),
        ("listen: everywhere", "everywhere"),
        ("version: 2", "version"),
        ("limits: {request_body: big}", "MiB"),
        ("upstreams: {api: {url: 'ftp://127.0.0.1'}}", "http"),
        ("upstreams: {api: {url: '${BACKEND}', protocol: opnai}}", "openai"),
        ("upstreams: {api: {url: '${BACKEND}', prefix: /gateway}}", "/gateway"),
        ("policies: nowhere", "nowhere"),
        ("admin: {listen: '0.0.0.0:8002'}\nlisten: 127.0.0.1:8002", "both take port 8002"),
    ],
)
def test_a_mistake_in_proxy_yaml_is_pointed_out(chaperone, config, cause):
    assert_error(check(chaperone, config=config), "proxy.yaml:1", cause)


@pytest.mark.parametrize(
    ("old", "new", "line", "meant"),
    [
        ("[api.refund]", "[api.refnud]", 12, "api.refund"),
        ("amount: {max", "amuont: {max", 8, "amount"),
        ("rate: 3/60s", "origins: {amuont: [user]}", 9, "amount"),
        ("[api.refund]", "[{operation: api.refund, guards: {amuont: {max: 5}}}]", 12, "amount"),
    ],
)
def test_a_rule_that_can_never_apply_gets_a_warning(chaperone, old, new, line, meant):
    done = check(chaperone, POLICY.replace(old, new))
    assert done.returncode == 0
    assert f"warning: policies/policy.yaml:{line}" in done.output
    assert f"did you mean `{meant}`" in done.output


def test_a_name_defined_in_two_files_names_both(chaperone):
    files = {"policies/second.yml": "roles:\n  support: {allow: []}\n"}
    assert_error(check(chaperone, files=files), "policy.yaml:11", "second.yml:2", "support")


def test_two_agents_cannot_share_a_key(chaperone):
    done = check(chaperone, POLICY + '  twin: {keys: ["${BOT_KEY}"]}\n')
    assert_error(done, "policy.yaml:18", "bot")
    assert key_of("bot") not in done.output


def test_an_empty_key_never_lets_anyone_in(chaperone):
    proxy = chaperone(POLICY.replace("${BOT_KEY}", "${UNSET:-}"))
    for header in [("Authorization", "Bearer "), ("x-api-key", "")]:
        refused(proxy.raw("POST /refunds", [header], agent=None), 401, "agent_identity")


def test_a_key_in_the_clear_gets_a_warning_that_does_not_repeat_it(chaperone):
    done = check(chaperone, POLICY.replace("${BOT_KEY}", key_of("bot")))
    assert done.returncode == 0
    assert "warning" in done.output.lower()
    assert key_of("bot") not in done.output


def test_a_missing_config_file_is_named(chaperone):
    assert_error(chaperone(POLICY, start=False).cli("check", "-c", "absent.yaml"), "absent.yaml")


def test_paths_are_relative_to_the_config_file(chaperone):
    proxy = chaperone(POLICY, start=False)
    config = (proxy.folder / "proxy.yaml").read_text()
    proxy.write("etc/proxy.yaml", config.replace("policies: policies", "policies: ../policies"))
    assert proxy.cli("check", "-c", "etc/proxy.yaml").returncode == 0


def test_a_variable_cannot_change_the_structure_of_a_file(chaperone):
    policy = POLICY + "  idle:\n    keys: ['${IDLE_KEY}']\n    owner: ${OWNER}\n"
    proxy = chaperone(policy, env={"OWNER": "x\n    roles: [support]"})
    refused(proxy.post("/refunds", json={}, agent="idle"), 403, "agent_identity")


def test_files_are_read_as_people_save_them(chaperone):
    files = {
        "policies/policy.yaml": b"\xef\xbb\xbf---\r\n" + POLICY.replace("\n", " \r\n").encode(),
        "policies/empty.yaml": "",
        "policies/later.yaml": "# agents:\n#   nothing yet",
        "policies/sections.yaml": "operations:\nagents:\n",
        "policies/policy.yaml~": "a: [backup",
        "policies/.policy.yaml.swp": b"\0\xff",
        "policies/._policy.yaml": b"\0\x05\x16\x07",
        "policies/README.md": "# Not: [yaml",
    }
    allowed(chaperone(POLICY, files=files).post("/refunds", json={"amount": 5}))


def test_anchors_spare_repetition(chaperone):
    policy = POLICY.replace("amount: {max", "amount: &cap {max").replace(
        "roles:\n", "  api.credit: {match: POST /credits, guards: {amount: *cap}}\nroles:\n", 1
    )
    proxy = chaperone(policy.replace("[api.refund]", "['api.*']"))
    refused(proxy.post("/credits", json={"amount": 501}), 403, "parameter_guards")


def test_a_file_that_is_not_text_or_never_ends_is_an_error(chaperone):
    laughs = "a0: &a0 [x, x]\n" + "".join(
        f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(40)
    )
    for content in [b"\xff\xfe\x00\xd8\x00", laughs, "[" * 100_000]:
        assert_error(check(chaperone, files={"policies/odd.yaml": content}), "odd.yaml")


def test_an_empty_pattern_is_an_error(chaperone):
    assert_error(check(chaperone, POLICY.replace("max: 500", "pattern: ")), ":8:", "empty pattern")


def test_a_redis_url_is_checked_and_not_quoted(chaperone):
    done = check(chaperone, config="redis: :hunter2@localhost:6379")
    assert_error(done, "proxy.yaml:1:", "redis://")
    assert "hunter2" not in done.output


def test_the_admin_token_cannot_be_an_agents_key(chaperone):
    assert_error(check(chaperone, config='admin: {token: "${BOT_KEY}"}'), ":15:", "admin token")


def test_a_word_may_be_in_capitals(chaperone):
    assert check(chaperone, POLICY + "    injection: Block\n").returncode == 0
