"""docs/architecture.md, held against the tree."""

import re
import tomllib

from tests.harness import ROOT

PAGE = (ROOT / "docs/architecture.md").read_text()


def test_each_crate_is_listed_and_imports_only_from_those_below_it():
    order = re.findall(r"^\| `(chaperone[-\w]*)` \|", PAGE, re.MULTILINE)
    assert sorted(order) == sorted(crate.name for crate in (ROOT / "crates").iterdir())
    for place, crate in enumerate(order):
        manifest = tomllib.loads((ROOT / "crates" / crate / "Cargo.toml").read_text())
        assert not manifest["dependencies"].keys() & order[:place], crate


def test_each_source_file_that_the_page_names_exists():
    sources = [f"/{path.as_posix()}" for path in ROOT.glob("crates/*/src/**/*.rs")]
    named = re.findall(r"`([\w/]+\.rs)`", PAGE)
    assert named
    assert [name for name in named if not any(it.endswith(f"/{name}") for it in sources)] == []
