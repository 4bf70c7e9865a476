"""A reader can reach every page, and every link leads somewhere."""

import re

import pytest

from tests.manual.pages import PAGES, prose


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readme_lists_every_page():
    readme = prose("README.md")
    assert [page for page in PAGES if f"(docs/{page}" not in readme] == ["README.md"]


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_to_a_page_and_a_heading(page):
    broken = []
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text):
        path, _, anchor = link.partition("#")
        target = PAGES[page].parent / path if path else PAGES[page]
        if not target.exists() or (anchor and anchor not in anchors(target.name)):
            broken.append(link)
    assert broken == []
