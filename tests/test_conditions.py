"""CEL conditions fail closed, and cannot take the proxy down."""

from tests.harness import allowed, refused


def policy(condition):
    return f"""
    operations:
      api.act: {{match: POST /act, approval: {{when: '{condition}'}}}}
    agents:
      bot: {{keys: ["${{BOT_KEY}}"], allow: [api.act]}}
    """


def test_a_field_of_another_type_than_it_is_compared_with_is_held(chaperone):
    condition = 'params.force == true || params.role in ["admin"]'
    proxy = chaperone(policy(f"{condition} || params.items.exists(i, 7 == i.id)"))
    usual = {"force": False, "role": "guest", "items": [{"id": 1}]}
    allowed(proxy.post("/act", json=usual))
    allowed(proxy.post("/act", json=usual | {"role": None}))
    for odd in [{"force": "true"}, {"force": 1}, {"role": ["admin"]}, {"items": [{"id": "7"}]}]:
        refused(proxy.post("/act", json=usual | odd), 403, "approval", "could not be decided")
    allowed(proxy.post("/act?force=False&role=5", json={"items": []}))
    refused(proxy.post("/act?force=1&role=guest", json={"items": []}), 403, "approval")


def test_a_deep_condition_works_or_is_refused_by_a_reload(chaperone):
    proxy = chaperone(policy("false"))
    for condition, status in [
        ("(" * 40 + "params.n > 1" + ")" * 40, 200),
        ("params.n + " * 20 + "1 > 2", 200),
        ("[1].all(x, " * 10 + "params.n > 1" + ")" * 10, 200),
        ("params.n == 1 || " * 200 + "false", 200),
        ("(" * 4000, 400),
        ("1+" * 2000 + "1>2", 400),
        ("true?true:" * 400 + "true", 400),
        ("1+" * 20_000 + "1>2", 400),
    ]:
        proxy.write_policy(policy(condition))
        assert proxy.admin("POST", "/admin/reload").status_code == status, condition[:40]
        allowed(proxy.post("/act", json={"n": 0}))
