"""Operations and schemas that an upstream takes from its OpenAPI file."""

import json
from pathlib import Path

import pytest

from tests.harness import Backend, Proxy, allowed, refused, wait_until

SHOP = Path(__file__).with_name("openapi")
FILES = {f"specs/{file.name}": file.read_text() for file in SHOP.iterdir()}
CONFIG = """
upstreams:
  shop:
    url: ${BACKEND}/v1
    prefix: /
    openapi: specs/shop.yaml
    credential: {header: X-Shop-Key, value: secret-of-the-shop}
"""
AGENTS = """
agents:
  bot: {keys: ["${BOT_KEY}"], allow: ["shop.*"]}
  reader: {keys: ["${READER_KEY}"], allow: [shop.getOrder, shop.createNote, shop.deleteByNumber]}
"""
RULES = """
operations:
  shop.pay:
    guards:
      items[].price: {max: 100}
      payee.iban: {pattern: '^DE'}
  shop.search:
    guards:
      ids[]: {max: 50}
      page.size: {max: 20}
    schema: {properties: {limit: {maximum: 10}}}
  shop.renameUser: {guards: {role: {allowed: [guest]}}}
  shop.getUser: {schema: {additionalProperties: true}}
  shop.putTags:
    guards:
      _body[]: {max_length: 5}
  shop.createNote: {free_text: [text]}
  shop.health: {match: GET /health}
"""
ORDER = {"item": "pen", "quantity": 1}


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    backend = Backend()
    folder = tmp_path_factory.mktemp("shop")
    proxy = Proxy(folder, RULES + AGENTS, CONFIG, {"BACKEND": backend.url}, FILES).start()
    proxy.backend = backend
    yield proxy
    proxy.close()
    backend.stop()


def send(shop, line, **rest):
    return shop.request(*line.split(" "), **rest)


def order(**fields):
    return "POST /orders", {"json": ORDER | fields}


def adopt(**pet):
    return "POST /pets", {"json": pet}


def pay(form):
    kind = {"Content-Type": "application/x-www-form-urlencoded"}
    return "POST /payments", {"content": form, "headers": kind}


def upload(**parts):
    return "POST /uploads", {"files": {"file": ("a.png", b"\x89PNG\xff"), **parts}}


def typed(line, kind, body):
    return line, {"content": body, "headers": {"Content-Type": kind}}


VALID = [
    ("GET /orders/7", {}),
    ("GET /orders/latest", {}),
    ("GET /orders/7.json", {}),
    ("POST /orders/7:cancel", {}),
    ("GET /reports/a.b.csv", {}),
    ("GET /files/a/b/c.txt", {}),
    ("GET /styles/1,2/.3.4/;m=5;m=6", {}),
    ("GET /search?ids[]=1&ids[]=2&tags=a,b&words=a%20b&codes=1|2&page[size]=5&limit=10", {}),
    ("GET /search?range[from]=1&range[to]=2&colour=red&exact=True&api_key=k", {}),
    ('GET /search?where={"near":[1,2]}', {}),
    ("GET /me", {"headers": {"X-Version": "2", "Cookie": "other=1; theme=dark"}}),
    ("GET /users/kim?unlisted=1", {}),
    ("PUT /users/kim", {"json": {"name": "kai", "role": "guest"}}),
    order(),
    order(note=None, state=None, address=None, weight=0.3, due="2026-01-21T22:15:00"),
    order(address={"city": "Oslo", "floor": 2}, code="${HOME}", size="1.10"),
    order(parts=[{"item": "cap", "quantity": 2, "parts": [ORDER]}]),
    typed("POST /orders", "application/vnd.shop+json; charset=utf-8", json.dumps(ORDER)),
    typed("POST /orders", "text/json", json.dumps(ORDER)),
    typed("POST /orders", "application/xml", "<order/>"),
    adopt(kind="cat", name="Tom", lives=9),
    ("POST /refunds", {"json": {"amount": 5, "card": "c"}}),
    pay("items[0][price]=5&items[1][price]=6&payee[iban]=DE1&labels=a&labels=b"),
    pay("items[][price]=5&items[][price]=6"),
    upload(meta=(None, '{"pages": 2}', "application/json"), **{"tags[]": (None, "a")}),
    upload(meta=("blob", '{"pages": 2}', "application/json")),
    ("PUT /tags", {"json": ["a", "b"]}),
    ("PUT /settings", {"json": {"anything": {"at": "all"}}}),
    ("PUT /settings", {}),
    typed("PUT /avatar", "image/png", b'{\xff"'),
    ("POST /notes", {"json": {"text": "x; rm -rf /"}}),
    ("POST /notes?beta=true", {"json": {"text": "a", "pinned": True}}),
    ("GET /health?anything=1", {}),
]
INVALID = [
    (*typed("POST /orders", "text/json", '{"item": "pen"}'), "quantity is required"),
    ("GET /orders/seven", {}, "id must be an integer"),
    ("GET /orders/2147483648", {}, "id is not a valid int32"),
    ("GET /orders/7?admin=1", {}, "unknown field admin"),
    ("GET /orders/7;admin=1", {}, "the path has a `;`"),
    ("GET /reports/a.exe", {}, "type must be one of: csv, pdf"),
    ("GET /styles/1,x/.3/;m=5", {}, "simple.1 must be an integer"),
    ("GET /styles/1/3/;m=5", {}, "label is not written in the style"),
    ("GET /styles/1/.3/;n=5", {}, "m is not written in the style"),
    ("GET /search?ids[]=x", {}, "ids[].0 must be an integer"),
    ("GET /search?codes=1|x", {}, "codes.1"),
    ("GET /search?tags=a,b,c", {}, "tags must have at most 2 items"),
    ("GET /search?words=a%20b%20c", {}, "words must have at most 2 items"),
    ("GET /search?range[from]=x", {}, "range.from"),
    ("GET /search?range[from]=1&range=2", {}, "range is written in two ways"),
    ("GET /search?colour=blue", {}, "look.colour must be one of"),
    ('GET /search?where={"near":5}', {}, "where.near must be an array"),
    ("GET /search?limit=1&limit=2", {}, "limit has more than one value"),
    ("GET /search?limit=0", {}, "limit must be more than 0"),
    ("GET /search?limit=11", {}, "limit"),
    ("GET /me", {}, "the header X-Version is required"),
    ("GET /me", {"headers": {"X-Version": "2", "X_Version": "3"}}, "X-Version must be an integer"),
    ("GET /me", {"headers": {"X-Version": "2", "Cookie": "theme=pink"}}, "the cookie theme"),
    ("POST /orders", {}, "item is required"),
    ("POST /orders?quantity=1", {"json": {"item": "pen"}}, "unknown field quantity in the query"),
    ("POST /orders/7:cancel", {"json": {"force": True}}, "unknown field force"),
    (*order(quantity="1"), "quantity must be an integer"),
    (*order(item=None), "item must be a string"),
    (*order(id=5), "id is read-only"),
    (*order(discount=5), "unknown field discount"),
    (*order(weight=0.35), "weight must be a multiple of 0.1"),
    (*order(due="soon"), "due is not a valid date-time"),
    (*order(address={}), "address.city is required"),
    (*order(parts=[{"item": "cap", "quantity": 0}]), "parts.0.quantity is below the minimum of 1"),
    (*order(item="../../etc/passwd"), "item looks like path traversal"),
    (*typed("POST /orders", "text/plain", "pen"), "Content-Type"),
    (*adopt(kind="cat", name="Tom", lives=10), "lives is above the maximum of 9"),
    (*adopt(kind="dog", name="Rex", lives=9), "unknown field lives"),
    (*adopt(kind="fox", name="Red"), "kind must be one of: cat, dog"),
    ("POST /refunds", {"json": {"amount": 5}}, "card or iban is required"),
    ("POST /refunds", {"json": {"amount": 5, "card": "c", "iban": "i"}}, "exclude each other"),
    (*pay("items[0][price]=x"), "items.0.price must be an integer"),
    (*pay("items[0][price]=1&payee[iban]=DE1&payee[iban]=FR1"), "payee has more than one value"),
    (*pay("items[0][price]=1&extra[a]=1"), "unknown field extra"),
    (*upload(meta=(None, '{"pages": "two"}')), "meta.pages must be an integer"),
    ("POST /uploads", {"files": {"tags": (None, "a")}}, "file is required"),
    ("PUT /tags", {"json": {"a": 1}}, "the body must be an array"),
    ("PUT /avatar", {}, "the body is required"),
    ("POST /notes", {"json": {"text": "a", "pinned": True}}, "unknown field pinned"),
]
GUARDED = [
    (*pay("items[0][price]=5&items[1][price]=101"), "items[].price"),
    (*pay("items[0][price]=5&payee[iban]=FR1"), "payee.iban"),
    (*pay('items[0][price]=5&payee={"iban":"FR1"}'), "payee.iban"),
    ("GET /search?ids[]=1&ids[]=51", {}, "ids[]"),
    ("GET /search?page[size]=21", {}, "page.size"),
    ("PUT /tags", {"json": ["a", "too long"]}, "_body[]"),
]


@pytest.mark.parametrize(("line", "rest"), VALID)
def test_a_valid_call_reaches_the_backend_as_it_was_sent(shop, line, rest):
    sent = allowed(send(shop, line, **rest)).request
    assert shop.backend.last.target == "/v1" + sent.url.raw_path.decode()


@pytest.mark.parametrize(("line", "rest", "reason"), INVALID)
def test_an_invalid_call_is_refused_with_the_name_of_the_field(shop, line, rest, reason):
    refused(send(shop, line, **rest), 400, "schema_validation", reason)


@pytest.mark.parametrize(("line", "rest", "field"), GUARDED)
def test_a_guard_sees_what_a_style_has_packed(shop, line, rest, field):
    refused(send(shop, line, **rest), 403, "parameter_guards", field)


def test_operations_that_share_a_route_have_grants_of_their_own(shop):
    note = {"json": {"text": "a"}, "agent": "reader"}
    allowed(send(shop, "POST /notes", **note))
    refused(send(shop, "POST /notes?beta=true", **note), 403, "agent_identity", "createBetaNote")
    allowed(send(shop, "DELETE /coupons/7", agent="reader"))
    refused(send(shop, "DELETE /coupons/x", agent="reader"), 403, "agent_identity", "deleteByCode")
    refused(send(shop, "GET /orders/latest", agent="reader"), 403, "agent_identity")
    refused(send(shop, "GET /unlisted"), 403, "schema_validation")


@pytest.mark.parametrize(
    ("endpoint", "params", "reason"),
    [
        ("shop.getOrder", {"id": "7"}, None),
        ("shop.getOrder", {}, "id is required"),
        ("shop.search", {"ids": [1], "page": {"size": 5}}, None),
        ("shop.search", {"page": {"size": "x"}}, "page[size] must be an integer"),
        ("shop.renameUser", {"name": "kim", "role": "guest"}, None),
        ("/orders", ORDER, None),
        ("/orders", ORDER | {"discount": 1}, "unknown field discount"),
        ("/payments", {"items": [{"price": 5}]}, None),
    ],
)
def test_params_without_a_request_are_checked_too(shop, endpoint, params, reason):
    verdict = shop.post("/gateway/secure", json={"endpoint": endpoint, "params": params}).json()
    assert (None if verdict["allowed"] else verdict["reason"]) == reason


def test_check_reports_what_is_not_enforced(chaperone):
    idle = "operations: {shop.getOrder: {guards: {idd: {max: 1}}}}"
    config = CONFIG.replace("/v1", "")
    done = chaperone(idle + AGENTS, config, files=FILES, start=False).cli("check")
    assert done.returncode == 0, done.output
    for warning in [
        "unknown formats are not enforced: `sku`",
        "are not enforced: `^(a)\\1$`",
        "not checked against their schemas: `application/xml`",
        "got these names: `get_orders_latest`",
        "the same grants and rules: `DELETE /coupons/{number}`",
        "the description's server ends in /v1",
        "no `idd`",
    ]:
        assert warning in done.output


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("{backend}/address.json", "a URL is never fetched"),
        ("../proxy.yaml", "outside the description's folder"),
        ("link.json", "outside the description's folder"),
        ("missing.json", "cannot be read"),
        ("address.json#/nothing", "there is nothing at that place"),
    ],
)
def test_a_reference_that_cannot_be_followed_is_an_error(chaperone, backend, target, cause):
    text = FILES["specs/shop.yaml"]
    line = 1 + text[: text.index("address.json")].count("\n")
    text = text.replace("address.json#/a~1b%20c", target.format(backend=backend.url))
    proxy = chaperone(AGENTS, CONFIG, files=FILES | {"specs/shop.yaml": text}, start=False)
    (proxy.folder / "specs/link.json").symlink_to("../proxy.yaml")
    done = proxy.cli("check")
    assert done.returncode == 1
    assert f"specs/shop.yaml:{line}: " in done.output
    assert cause in done.output
    assert backend.requests == []


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("shop.getOrdr: {rate: 1/1s}", "did you mean `getOrder`?"),
        ("shop.mine: {match: GET /me}", "name it shop.whoAmI"),
    ],
)
def test_an_entry_that_does_not_suit_the_description_is_an_error(chaperone, entry, cause):
    done = chaperone(f"operations: {{{entry}}}", CONFIG, files=FILES, start=False).cli("check")
    assert (done.returncode, cause in done.output) == (1, True), done.output


def test_a_change_to_a_file_beside_the_description_is_a_new_policy(chaperone):
    proxy = chaperone(AGENTS, CONFIG, files=FILES)
    before = proxy.admin("GET", "/admin/policy").json()["policy_version"]
    call = {"json": ORDER | {"address": {}}}
    refused(proxy.post("/orders", **call), 400, "schema_validation", "address.city")
    proxy.write("specs/address.json", '{"a/b c": {"type": "object"}}')
    wait_until(lambda: proxy.post("/orders", **call).status_code == 200, "the reload")
    assert proxy.admin("GET", "/admin/policy").json()["policy_version"] != before
