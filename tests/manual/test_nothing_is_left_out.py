"""Every example meets a test, and every command, flag and key is in the manual."""

import re

import pytest

from tests.harness import ROOT
from tests.manual import test_answers, test_code, test_commands, test_files  # noqa: F401
from tests.manual.listed import ELSEWHERE, LISTED, NOT_RUN
from tests.manual.pages import EXAMPLES, HANDED_OUT, PAGES, prose
from tests.manual.reference import SCHEMAS, commands, keys

# A diagram, a layout or a line of output: nothing that a reader would paste.
PICTURES = {"", "text"}
TYPED = re.compile(r"^(\$ )?(chaperone|curl) ", re.MULTILINE)


def test_every_example_is_run_or_is_listed_with_its_reason():
    met = {example for clue in HANDED_OUT for example in clue.examples}
    met |= LISTED | set(test_files.FILES_SHOWN)
    left = [
        str(example)
        for example in EXAMPLES
        if example not in met and (example.language not in PICTURES or TYPED.search(example.text))
    ]
    assert left == [], "hand each to a test with @runs, or add it to listed.py"


def test_what_is_listed_still_exists():
    assert [clue for clue in [*ELSEWHERE, *NOT_RUN] if not clue.examples] == []
    for clue, test in ELSEWHERE.items():
        assert clue.page in (ROOT / test).read_text(), f"{test} does not read {clue.page}"


def test_every_command_is_listed_and_its_flags_are_explained():
    page = prose("commands.md")
    rows = [line for line in page.splitlines() if line.startswith("| `")]
    for_all = [line for line in page.splitlines() if line not in rows or "`--" in line[:5]]
    groups = {words[:-1] for words in commands() if words}
    missing = []
    for words in commands().keys() - groups:
        name = " ".join(words)
        row = "".join(row for row in rows if re.search(f"`{name}[ `]", row.split("|")[1]))
        linked = [PAGES[link].read_text() for link in re.findall(r"\]\(([\w-]+\.md)", row)]
        told = set(re.findall(r"--[\w-]+", "\n".join([row, *for_all, *linked])))
        missing += [f"{name} {flag}" for flag in commands()[words] - told] if row else [name]
    assert sorted(missing) == [], "put each in docs/commands.md, or on the page that its row links"


@pytest.mark.parametrize("page", PAGES)
def test_every_command_that_a_page_mentions_exists(page):
    unknown = []
    for mention in re.findall(r"`chaperone ([^`]+)`", prose(page)):
        if mention == "journal":
            continue  # The first line of a file.
        words = ()
        for word in re.sub(r"-c \S+", "", mention).split():
            has_more = any(other[: len(words)] == words != other for other in commands())
            if has_more and re.fullmatch(r"[a-z][a-z-]*", word):
                words += (word,)
        flags = set(re.findall(r"--[\w-]+", mention))
        if words not in commands() or not flags <= commands()[words]:
            unknown.append(mention)
    assert unknown == []


@pytest.mark.parametrize("kind", SCHEMAS)
def test_every_key_is_in_the_manual(kind):
    code = [example.text for example in EXAMPLES if example.language == "yaml"]
    code += [span for page in PAGES for span in re.findall(r"`([^`]+)`", prose(page))]
    assert keys(SCHEMAS[kind]) - set(re.findall(r"\w+", " ".join(code))) == set()
