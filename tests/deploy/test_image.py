"""No engine builds the image here, so these catch what would break its build."""

import re
import tomllib

from tests.deploy.host import DEPLOY
from tests.harness import ROOT


def test_the_build_context_has_each_file_that_cargo_and_the_dockerfile_read():
    kept = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    members = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["members"]
    needed = {folder for pattern in members for folder in ROOT.glob(pattern)}
    for crate in list(needed):
        for path in re.findall(r'path = "(.*?)"', (crate / "Cargo.toml").read_text()):
            needed.add(crate / path)
        for source in (crate / "src").rglob("*.rs"):
            embedded = re.findall(r'include_(?:str|bytes)!\("(.*?)"', source.read_text())
            needed |= {source.parent / path for path in embedded}
    dockerfile = re.sub(r"#.*", "", (DEPLOY / "Dockerfile").read_text())
    needed |= {ROOT / path for path in re.findall(r"deploy/\S+|(?<= )LICENSE", dockerfile)}
    needed = {path.resolve() for path in needed}

    assert ROOT / "proxy.yaml" in needed
    assert [path for path in needed if not path.exists()] == []
    assert [p for p in needed if not any(p.is_relative_to(ROOT / name) for name in kept)] == []


def test_the_image_is_built_with_the_rust_that_the_workspace_asks_for():
    package = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["package"]
    assert f"FROM rust:{package['rust-version']}-" in (DEPLOY / "Dockerfile").read_text()
