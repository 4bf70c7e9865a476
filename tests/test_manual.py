"""The README does what it says, and the manual's links lead somewhere."""

import os
import re
import socket
import subprocess

import pytest

from tests.harness import BINARY, ROOT
from tests.harness.waiting import PATIENCE

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```\w*\n(.*?)^```", re.MULTILINE | re.DOTALL)


def prose(page):
    return BLOCK.sub("", page.read_text())


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readme_puts_a_newcomer_in_front_of_their_own_api(tmp_path, backend):
    section = (ROOT / "README.md").read_text().split("## In front of your own API")[1]
    config, policy, commands = BLOCK.findall(section)[:3]
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    config = config.replace("http://127.0.0.1:3000", backend.url)
    config += f"listen: {address}\nadmin: {{listen: '127.0.0.1:0'}}\n"
    (tmp_path / "proxy.yaml").write_text(config)
    (tmp_path / "policy.yaml").write_text(policy)
    (tmp_path / "chaperone").symlink_to(BINARY)

    script = "trap 'kill $!' EXIT\n" + commands.replace("localhost:8002", address)
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env={"PATH": f"{tmp_path}:{os.environ['PATH']}"},
        check=True,
        text=True,
        stdout=subprocess.PIPE,
        timeout=PATIENCE,
    )

    assert [request.target for request in backend.requests] == ["/orders/7"]
    assert "amount 5000 is above the maximum of 500" in done.stdout


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_page_and_a_heading(page):
    broken = []
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []
