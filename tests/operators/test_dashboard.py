"""The dashboard in a real Chromium. A console error or a request elsewhere fails a test."""

import fcntl
import json
import os
import shutil
import subprocess
import textwrap

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.harness import BINARY, Reply, allowed, key_of, refused
from tests.harness.waiting import PATIENCE
from tests.operators import shop
from tests.operators.shop import PAYMENT, PLANTED, hold_a_payment, read

VIEWS = ["Overview", "Events", "Sessions", "Approvals", "Agents", "Policy", "Playground"]
expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield browser
        browser.close()


@pytest.fixture
def page(browser, tmp_path_factory):
    # The workers of one run take turns, as a browser wants a core to itself.
    with (tmp_path_factory.getbasetemp().parent / "browser.lock").open("w") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        page = browser.new_page(reduced_motion="reduce")
        page.problems, page.addresses = [], []
        page.on("console", lambda message: page.problems.append(message.text))
        page.on("pageerror", lambda error: page.problems.append(str(error)))
        page.on("request", lambda request: page.addresses.append(request.url))
        page.on("websocket", lambda socket: page.addresses.append(socket.url))
        yield page
        problems, addresses = list(page.problems), list(page.addresses)
        page.close()
    assert problems == []
    assert len({address.split("/")[2] for address in addresses}) == 1


def sign_in(page, proxy, operator="ada", view="", prefix=""):
    page.goto(f"{proxy.admin_url}{prefix}/#/{view}")
    page.get_by_label("token").fill(key_of(operator))
    page.keyboard.press("Enter")
    expect(page.locator(".status")).to_have_text("Live")


def visit(page, view):
    page.get_by_role("navigation", name="Views").get_by_role("link", name=view).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(view)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).last.click()


def expect_failed_request(page, status):
    """Chromium logs each answer that is no success, even one that the page deals with."""
    assert any(f"status of {status}" in problem for problem in page.problems)
    page.problems[:] = [text for text in page.problems if f"status of {status}" not in text]


def test_a_held_call_approved_in_the_browser_reaches_the_backend(proxy, page, backend):
    sign_in(page, proxy, "april", "approvals")
    expect(page.get_by_text("Nothing is waiting")).to_be_visible()
    approval = hold_a_payment(proxy)
    expect(page.locator("[data-field=iban]")).to_contain_text(PLANTED)
    assert backend.last.path == "/tickets/8"
    page.get_by_label("Note for the audit log").fill("Rang the vendor")
    press(page, "Approve once")
    expect(page.get_by_text("april approved it")).to_be_visible()

    allowed(proxy.post("/payments", json=PAYMENT, session="inbox"))
    assert backend.last.json == PAYMENT
    expect(page.get_by_text("the call has gone through")).to_be_visible()
    assert read(proxy, f"/admin/approvals/{approval}")["decision_reason"] == "Rang the vendor"
    kept = page.evaluate("JSON.stringify([localStorage, sessionStorage, document.cookie])")
    assert key_of("april") not in kept
    token = page.evaluate("localStorage['chaperone.sign-in']")
    assert token not in proxy.log + "".join(page.addresses)


@pytest.mark.usefixtures("usual_ports")
def test_the_demos_link_opens_a_live_dashboard_where_a_payment_waits(page, tmp_path):
    env = {"PATH": os.environ["PATH"], "TMPDIR": str(tmp_path)}
    with subprocess.Popen([BINARY, "demo"], env=env, text=True, stdout=subprocess.PIPE) as demo:
        try:
            link = next(line.strip() for line in demo.stdout if "#code=" in line)
            page.goto(link)
            page.get_by_role("link", name="waiting for a person").click()
            assert "code=" not in page.url
            page.get_by_role("link", name="See where the value came from").click()
            expect(page.locator(".supply")).to_contain_text(PLANTED)
            press(page, "Approve once")
            repeated = page.locator(".steps > .allowed", has_text="vendor.payment")
            expect(repeated).to_contain_text("200 ·")

            visit(page, "Playground")
            page.get_by_role("link", name="Talk to the agent").click()
            page.get_by_label("Prompt").fill("Refund 900 to customer 1042")
            page.get_by_label("Agent").select_option("support-bot")
            press(page, "Send")
            expect(page.locator(".tool-call")).to_contain_text("above the maximum of 500")
            page.goto("about:blank")
        finally:
            demo.terminate()


def test_the_timeline_draws_a_line_from_the_result_to_the_field(proxy, page):
    hold_a_payment(proxy)
    sign_in(page, proxy, "vera", "sessions")
    page.get_by_role("link", name="Untrusted value").click()
    wire = page.locator(".paths .wire")
    expect(wire).to_have_count(1)
    line = wire.evaluate("path => path.getBoundingClientRect().toJSON()")
    for end, edge in [(".source mark", "top"), ("[data-field=iban]", "bottom")]:
        box = page.locator(end).bounding_box()
        assert box["y"] < line[edge] < box["y"] + box["height"]
    expect(page.locator(".source")).to_contain_text("api.ticket")
    expect(page.get_by_role("button", name="Approve")).to_have_count(0)
    expect(page.locator("main")).not_to_contain_text(PLANTED)
    expect(page.get_by_role("button", name="Freeze")).to_have_count(0)


def test_hostile_text_stays_text_and_the_call_is_shown_exactly(proxy, page):
    markup = "<img src=x onerror=console.log(1)><script>console.log(2)</script>"
    fields = json.dumps({"text": markup, "to": "gro.\u202eelpmaxe\u200b\n", "<b>": {"value": []}})
    body = fields[:-1] + ', "amount": 12345678901234567891.10}'
    headers = {"Content-Type": "application/json", "X-Request-ID": "<i>id</i>"}
    refused(proxy.post("/notes", content=body, headers=headers), 403, "approval")
    allowed(proxy.admin("POST", "/admin/agents/intern/freeze", json={"reason": markup}))
    sign_in(page, proxy, view="approvals")
    call = page.locator(".json")
    for shown in [markup, "gro.U+202EelpmaxeU+200B \\n", '"<b>": {', "12345678901234567891.10"]:
        expect(call).to_contain_text(shown)
    assert "\u202e" not in call.inner_text()
    expect(page.get_by_text("beyond plain ASCII")).to_be_visible()
    page.get_by_role("link", name="See the session").click()
    expect(page.locator(".steps")).to_contain_text(markup)
    page.locator(".head").click()
    expect(page.get_by_role("dialog")).to_contain_text("<i>id</i>")
    page.keyboard.press("Escape")
    visit(page, "Agents")
    expect(page.get_by_role("region", name="intern")).to_contain_text(markup)

    # Were a view ever to try, the content policy would not let it make markup of a string.
    attempt = (
        "() => { try { document.body.innerHTML = '<p>' } catch (error) { return error.name } }"
    )
    assert page.problems == []
    with page.expect_console_message():
        assert page.evaluate(attempt) == "TypeError"
    page.evaluate("0")
    page.problems[:] = [text for text in page.problems if "TrustedHTML" not in text]


def test_events_arrive_are_filtered_and_open_to_the_rule_by_keyboard(proxy, page):
    sign_in(page, proxy, "vera", "events")
    expect(page.get_by_text("No events yet")).to_be_visible()
    proxy.get("/tickets/1", agent="intern")
    proxy.post("/payments", json={"amount": 900})
    rows = page.locator(".row.event")
    expect(rows).to_have_count(2)
    page.get_by_role("searchbox").fill("above the maximum")
    expect(rows).to_have_count(1)
    for _ in range(5):
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("dialog .marked")).to_contain_text("amount: {max: 500}")
    expect(page.locator(".controls .refused")).to_contain_text("Parameter guards")
    page.keyboard.press("Escape")
    expect(rows).to_be_focused()
    page.get_by_label("Outcome").select_option("allowed")
    expect(page.get_by_text("Nothing matches")).to_be_visible()


def test_an_agent_is_made_frozen_and_unfrozen(proxy, page):
    sign_in(page, proxy, view="agents")
    press(page, "New agent")
    page.get_by_label("Name").fill("Night shift")
    page.get_by_label("reader").check()
    press(page, "Create")
    key = page.get_by_label("The key").input_value()
    allowed(proxy.get("/tickets/1", key=key))
    page.keyboard.press("Escape")
    card = page.get_by_role("region", name="night-shift")
    card.get_by_role("button", name="Freeze").click()
    page.get_by_label("Reason").fill("Looping")
    page.keyboard.press("Enter")
    expect(card).to_contain_text("Frozen by ada")
    refused(proxy.get("/tickets/1", key=key), 403, "agent_identity", "frozen")
    press(page, "Unfreeze")
    expect(card).to_contain_text("Active")
    allowed(proxy.get("/tickets/1", key=key))


def test_the_playground_judges_a_call_and_the_policy_shows_a_failed_reload(proxy, page, backend):
    sign_in(page, proxy, "vera", "playground")
    page.get_by_label("Operation").fill("api.pay")
    page.get_by_label("Params").fill('{"amount": 500.00000000000000000001}')
    press(page, "Check the call")
    expect(page.locator(".controls .refused")).to_contain_text("above the maximum of 500")
    assert backend.requests == []
    page.get_by_role("link", name="Talk to the agent").click()
    expect(page.get_by_text("No reference agent is running")).to_be_visible()
    expect_failed_request(page, 404)
    proxy.write_policy("agents: {bot: {rate: often}}")
    assert proxy.admin("POST", "/admin/reload").status_code == 400
    visit(page, "Policy")
    expect(page.locator(".notice.refused")).to_contain_text("policy.yaml:1")
    page.locator("summary", has_text="warnings").click()
    page.get_by_role("listitem").filter(has_text="intern has no owner").get_by_role("link").click()
    expect(page.locator(".listing .marked")).to_contain_text("intern:")


def test_every_view_fits_a_phone_and_the_theme_switches(proxy, page):
    hold_a_payment(proxy)
    page.set_viewport_size({"width": 360, "height": 740})
    sign_in(page, proxy)
    content = [".chart", ".row", ".row", ".json", ".agent", ".listing", "form"]
    for view, part in zip(VIEWS, content, strict=True):
        visit(page, view)
        expect(page.locator(part).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 360, view
    colour = "getComputedStyle(document.body).backgroundColor"
    light = page.evaluate(colour)
    press(page, "Switch between light and dark")
    assert page.evaluate(colour) != light


def test_a_used_link_and_a_wrong_token_lead_to_the_sign_in_form(proxy, page):
    link = proxy.cli("dashboard").stdout.strip()
    page.goto(link)
    press(page, "Sign out")
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
    page.goto(link)
    expect(page.get_by_role("alert")).to_contain_text("expired or been used")
    page.get_by_label("token").fill(key_of("bot"))
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("not valid")
    expect_failed_request(page, 401)


def test_a_fleet_shows_its_nodes_and_their_events_and_one_node_shows_none(page, redis, chaperone):
    first = chaperone(shop.POLICY, shop.CONFIG)
    sign_in(page, first)
    expect(page.get_by_text("No calls in this period")).to_be_visible()
    expect(page.get_by_role("heading", name="Nodes")).to_have_count(0)

    second = chaperone(shop.POLICY + "\n# newer\n", shop.CONFIG)
    refused(second.get("/tickets/101"), 403, "parameter_guards")
    expect(page.locator(".row.node")).to_have_count(2)
    expect(page.get_by_text("2 different policies")).to_be_visible()
    expect(page.get_by_text("1 refused or held")).to_be_visible()

    visit(page, "Events")
    page.locator(".row.event").click()
    name = second.admin("GET", "/admin/nodes").json()["this"]
    expect(page.get_by_role("dialog")).to_contain_text(name)
    page.keyboard.press("Escape")
    page.get_by_label("Nodes").select_option("log")
    expect(page.locator(".row.event")).to_have_count(0)


def test_a_tenants_dashboard_names_it_and_warns_of_its_failing_sink(chaperone, backend, page):
    backend.on("/v1/logs", Reply(status=503))
    config = """
    tenant_of: ../proxy.yaml
    policies: policy.yaml
    admin: {token: "${OLGA_KEY}"}
    sinks: {folder: archive, otlp: {endpoint: "${BACKEND}"}}
    """
    files = {"acme/proxy.yaml": textwrap.dedent(config), "acme/policy.yaml": "agents: {}"}
    proxy = chaperone(shop.POLICY, "tenants: {acme: acme/proxy.yaml}", files=files)
    sign_in(page, proxy, "olga", prefix="/tenants/acme")
    expect(page).to_have_title("acme · Chaperone")
    expect(page.locator(":focus")).to_have_count(0)
    expect(page.locator(".notice.refused")).to_contain_text("not reaching OTLP")
    expect(page.locator(".row.sink .badge")).to_have_text(["Failing", "Working"])


def test_shadow_mode_a_candidate_and_the_history_show_and_a_rollback_works(chaperone, page):
    policy = """
    operations: {api.refund: {match: POST /refunds, guards: {amount: {max: 100}}}}
    agents:
      bot:
        keys: ["${BOT_KEY}"]
        allow: [api.refund]
    """
    config = "candidate: next.yaml\nadmin: {listen: '127.0.0.1:0', token: '${ADA_KEY}'}"
    proxy = chaperone(policy, config, files={"next.yaml": textwrap.dedent(policy)})
    proxy.write_policy(policy + "    shadow: true\n")
    allowed(shop.ask(proxy, "ada", "POST", "/admin/reload"))
    sign_in(page, proxy)
    banner = page.get_by_role("link", name="Shadow mode is on for bot")
    expect(banner).to_be_visible()
    for amount in [5, 5000]:
        allowed(proxy.post("/refunds", json={"amount": amount}))

    banner.click()
    expect(page.locator(".row.event .badge")).to_have_text(["Shadowed"])
    page.locator(".row.event").click()
    expect(page.get_by_role("dialog")).to_contain_text("would have been refused: amount 5000")
    press(page, "Close")

    visit(page, "Policy")
    page.get_by_role("link", name="Candidate").click()
    expect(page.locator(".row.difference .badge")).to_have_text(["Shadowed", "Refused"])
    page.get_by_role("link", name="History").click()
    press(page, "Compare")
    expect(page.locator(".diff .allowed")).to_contain_text("shadow: true")
    press(page, "Close")
    press(page, "Roll back")
    press(page, "Roll back")
    expect(banner).to_be_hidden()
    refused(proxy.post("/refunds", json={"amount": 5000}), 403, "parameter_guards")
