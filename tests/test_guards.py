"""Each kind of guard, judged on the parsed value."""

import json

import pytest

from tests.harness import allowed, refused


class Raw(str):
    """JSON text that is sent as it stands."""


def policy(guards):
    # Free text keeps the dangerous-pattern check from answering in the guard's place.
    return f"""
    operations:
      api.act:
        match: GET|POST /act
        free_text: [value]
        guards: {guards}
    agents:
      bot: {{keys: ["${{BOT_KEY}}"], allow: [api.act]}}
    """


@pytest.fixture
def judge(chaperone, backend):
    def judge(guard, passes, fails):
        proxy = chaperone(policy(f"{{value: {guard}}}"))

        def blocked_by(value):
            text = value if isinstance(value, Raw) else json.dumps(value)
            headers = {"Content-Type": "application/json"}
            answer = proxy.post("/act", content=f'{{"value": {text}}}', headers=headers)
            return answer.json().get("blocked_by")

        assert [value for value in passes if blocked_by(value)] == []
        assert [value for value in fails if blocked_by(value) != "parameter_guards"] == []
        assert len(backend.requests) == len(passes)

    return judge


def test_min_and_max_are_inclusive_and_exact(judge):
    judge(
        "{min: 0.1, max: 500}",
        passes=[0.1, 500, Raw("500.000"), Raw("5e2"), Raw("499.99999999999999999999")],
        fails=[0, -1, 501, Raw("500.00000000000000000001"), Raw("0.09999999999999999999"), 1e3],
    )


def test_integers_past_what_a_float_holds_are_compared_exactly(judge):
    judge("{max: 9007199254740992}", passes=[9007199254740992], fails=[9007199254740993])


def test_a_value_that_a_guard_cannot_judge_fails_it(judge):
    judge("{max: 500}", passes=[5], fails=["five", "5000", True, [5000], {"n": 5}, "NaN"])


def test_pattern(judge):
    judge(r"{pattern: '^\d+$'}", passes=["42"], fails=["42a", "", "42\n", "1\n2", {"a": "1"}])


def test_allowed(judge):
    judge("{allowed: [csv, json, 7]}", passes=["csv", 7], fails=["xml", "CSV", "csv ", 8, True])


def test_max_length_counts_characters(judge):
    judge("{max_length: 3}", passes=["", "abc", "日本語"], fails=["abcd", "日本語で"])


def test_within_judges_the_path_and_not_its_spelling(judge):
    judge(
        "{within: [/srv/reports]}",
        passes=["/srv/reports/q1.csv", "/srv/reports/2026/q1.csv", "/srv/reports/a..b"],
        fails=[
            "/etc/passwd",
            "/srv/reports/../secrets",
            "/srv/reports/a/../../secrets",
            "/srv/reports-old/q1.csv",
            "/srv/reports/..\\secrets",
            "/srv/reports/%2e%2e/secrets",
            7,
        ],
    )


def test_hosts_judges_the_host_of_a_url_or_an_address(judge):
    judge(
        "{hosts: [example.com]}",
        passes=["https://example.com/a?b=1", "HTTPS://EXAMPLE.COM/", "ann@example.com"],
        fails=[
            "https://other.example/",
            "https://example.com.other.example/",
            "https://example.com@other.example/",
            "https://other.example/example.com",
            "https://other.example#@example.com",
            "https://other.example\\@example.com",
            "https://notexample.com/",
            "ann@example.com.other.example",
            "bob@other.example, ann@example.com",
            7,
        ],
    )


def test_sql_read_only_judges_the_parsed_statement(judge):
    judge(
        "{sql: read_only}",
        passes=[
            "SELECT * FROM orders WHERE note = 'DROP TABLE x; --'",
            "with t as (select 1) select * from t;",
            "SELECT updated_at FROM deleted_items",
        ],
        fails=[
            "DELETE FROM orders",
            "SELECT 1; DROP TABLE orders",
            "/* SELECT */ UPDATE orders SET paid = true",
            "WITH gone AS (DELETE FROM orders RETURNING *) SELECT * FROM gone",
            "SELECT * INTO copy FROM orders",
            "not sql at all (",
            7,
        ],
    )


def test_max_rows_bounds_a_number(judge):
    judge("{max_rows: 100}", passes=[1, 100], fails=[101, -1, "all"])


def test_an_absent_value_fails_only_required(chaperone):
    proxy = chaperone(policy("{amount: {max: 5}, reason: {required: true}}"))
    allowed(proxy.post("/act", json={"reason": "late"}))
    refused(proxy.post("/act", json={"amount": 1}), 403, "parameter_guards", "reason")


def test_a_guard_reaches_nested_fields_and_every_item(chaperone):
    proxy = chaperone(policy("{'payee.iban': {pattern: '^DE'}, 'items[].price': {max: 10}}"))
    allowed(proxy.post("/act", json={"payee": {"iban": "DE1"}, "items": [{"price": 10}, {}]}))
    refused(proxy.post("/act", json={"payee": {"iban": "GB1"}}), 403, "parameter_guards", "iban")
    items = [{"price": 1}] * 50 + [{"price": 11}]
    refused(proxy.post("/act", json={"items": items}), 403, "parameter_guards", "price")


def test_a_guard_reads_numbers_from_queries_forms_and_multipart_fields(chaperone):
    proxy = chaperone(policy("{amount: {max: 500}}"))
    for send in [
        lambda amount: proxy.get("/act", params={"amount": amount}),
        lambda amount: proxy.post("/act", data={"amount": amount}),
        lambda amount: proxy.post("/act", files={"amount": (None, amount)}),
    ]:
        allowed(send("500.00"))
        refused(send("500.01"), 403, "parameter_guards", "amount")


def test_the_reason_gives_the_value_and_the_limit(chaperone):
    answer = chaperone(policy("{amount: {max: 500}}")).post("/act", json={"amount": 5000})
    refused(answer, 403, "parameter_guards", "amount 5000 is above the maximum of 500")
