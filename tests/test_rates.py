"""Sliding windows, on both stores."""

from collections import Counter

from tests.harness import allowed, at_once, refused, wait_until


def policy(operation="1000/1h", agent="1000/1h"):
    return f"""
    operations:
      api.refund: {{match: POST /refunds, rate: {operation}, guards: {{amount: {{max: 500}}}}}}
      api.read: {{match: GET /notes}}
    agents:
      bot: {{keys: ["${{BOT_KEY}}"], allow: ["api.*"], rate: {agent}}}
      other: {{keys: ["${{OTHER_KEY}}"], allow: ["api.*"]}}
    """


def refund(proxy, amount=1, **rest):
    return proxy.post("/refunds", json={"amount": amount}, **rest)


def test_the_call_past_the_limit_gets_429_and_a_time_to_retry(chaperone, backend, store):
    proxy = chaperone(policy("3/1h"))
    for _ in range(3):
        allowed(refund(proxy))
    answer = refund(proxy)
    refused(answer, 429, "rate_limiting")
    assert 3400 < int(answer.headers["retry-after"]) <= 3600
    assert len(backend.requests) == 3


def test_an_operations_rate_is_for_each_agent_and_not_for_each_session(chaperone, store):
    proxy = chaperone(policy("1/1h"))
    allowed(refund(proxy, session="a"))
    refused(refund(proxy, session="b"), 429, "rate_limiting")
    allowed(refund(proxy, agent="other"))
    allowed(proxy.get("/notes"))


def test_an_agents_rate_spans_its_operations(chaperone, store):
    proxy = chaperone(policy(agent="2/1h"))
    allowed(refund(proxy))
    allowed(proxy.get("/notes"))
    refused(proxy.get("/notes"), 429, "rate_limiting")


def test_a_refused_call_uses_up_no_rate(chaperone, store):
    proxy = chaperone(policy("1/1h", agent="2/1h"))
    for _ in range(3):
        refused(refund(proxy, 501), 403, "parameter_guards")
    allowed(refund(proxy))
    for _ in range(3):
        refused(refund(proxy), 429, "rate_limiting")
    allowed(proxy.get("/notes"))


def test_a_short_window_reopens_while_a_long_one_keeps_counting(chaperone, store):
    proxy = chaperone(policy("[1/1s, 2/1h]"))
    allowed(refund(proxy))
    wait_until(lambda: refund(proxy).status_code == 200, "the short window to reopen")
    assert int(refund(proxy).headers["retry-after"]) > 3400


def test_a_burst_cap_spreads_calls_and_reopens(chaperone, backend, store):
    proxy = chaperone(policy(agent="1000/1h, burst: 2"))
    refusal = wait_until(lambda: [a for a in at_once(8, lambda _: refund(proxy)) if a.is_error])[0]
    refused(refusal, 429, "rate_limiting")
    assert refusal.headers["retry-after"] == "1"
    wait_until(lambda: refund(proxy).is_success, "the next second")


def test_the_limit_is_exact_under_concurrency(chaperone, backend, store):
    proxy = chaperone(policy("25/1h"))
    statuses = at_once(64, lambda _: refund(proxy).status_code)
    assert Counter(statuses) == {200: 25, 429: 39}
    assert len(backend.requests) == 25


def test_the_limit_is_exact_across_two_nodes(chaperone, backend, redis):
    nodes = [chaperone(policy("25/1h")) for _ in range(2)]
    statuses = at_once(64, lambda index: refund(nodes[index % 2]).status_code)
    assert Counter(statuses) == {200: 25, 429: 39}
    assert len(backend.requests) == 25


def test_counters_outlive_a_crash(chaperone, store):
    proxy = chaperone(policy("1/1h"))
    allowed(refund(proxy))
    proxy.crash()
    refused(refund(proxy.start()), 429, "rate_limiting")


def test_a_frozen_redis_gives_503_until_it_answers_again(chaperone, backend, redis):
    proxy = chaperone(policy())
    redis.pause()
    refused(refund(proxy), 503, "unavailable")
    assert backend.requests == []
    redis.resume()
    wait_until(lambda: refund(proxy).status_code == 200, "calls to pass again")


def test_limits_do_not_become_local_while_redis_is_down(chaperone, backend, redis):
    proxy = chaperone(policy())
    allowed(refund(proxy))
    redis.stop()
    for _ in range(2):
        refused(refund(proxy), 503, "unavailable")
    assert len(backend.requests) == 1
    assert redis.start()
    wait_until(lambda: refund(proxy).status_code == 200, "the proxy to reconnect")
