"""The pages, and the fenced examples in them."""

import re
import textwrap
from dataclasses import dataclass

import pytest

from tests.harness import ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
FENCED = re.compile(r"^ *```(\S*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Example:
    page: str
    line: int
    language: str
    text: str

    def __str__(self):
        return f"{self.page}:{self.line}"


def _examples():
    for page, path in PAGES.items():
        text = path.read_text()
        for block in FENCED.finditer(text):
            line = text.count("\n", 0, block.start()) + 1
            yield Example(page, line, block[1], textwrap.dedent(block[2]))


EXAMPLES = list(_examples())


def prose(page):
    return FENCED.sub("", PAGES[page].read_text())


@dataclass(frozen=True)
class Clue:
    """Finds a page's examples by some of their words, so that the page can change around them."""

    page: str
    words: str = ""
    language: str | None = None

    @property
    def examples(self):
        found = [each for each in EXAMPLES if each.page == self.page and self.words in each.text]
        return [each for each in found if self.language in (None, each.language)]

    @property
    def text(self):
        assert len(self.examples) == 1, f"{len(self.examples)} examples fit {self}"
        return self.examples[0].text


HANDED_OUT = set()


def runs(page, **words):
    """Gives the test, under each of these names, the example of `page` that has those words."""
    clues = [Clue(page, each) for each in words.values()]
    HANDED_OUT.update(clues)
    return pytest.mark.parametrize(list(words), [clues], ids=[page])
