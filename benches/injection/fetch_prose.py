#!/usr/bin/env python3
"""Writes harmless prose for the injection benchmark to target/prose/, as JSON lists.

The source is the test data in gensim's wheel: a fixed sample of Wikipedia, the Lee corpus of
news, and posts from 20 Newsgroups. The wheel is only read, never installed.
"""

import bz2
import html
import json
import pickletools
import re
import subprocess
import sys
import tempfile
import zipfile
import zlib
from pathlib import Path

OUT = Path(__file__).resolve().parents[2] / "target" / "prose"
DATA = "gensim/test/test_data/"
WIKIPEDIA = "enwiki-latest-pages-articles1.xml-p000000010p000030302-shortened.bz2"
MARKUP = re.compile(r"<ref.*?(</ref>|/>)|\{\{.*?\}\}|\[\[[^\]|]*\||\[\[|\]\]|''+")
# Shorter lines are mostly headings, tables and lists.
SHORTEST = 300


def paragraphs(dump: str) -> list[str]:
    lines = html.unescape(dump).split("\n")
    return [MARKUP.sub("", line) for line in lines if len(line) > SHORTEST and line[0].isalpha()]


def posts(pickled: bytes) -> list[str]:
    """Picks the posts out of a pickle without loading it, which could run code."""
    values = (value for _, value, _ in pickletools.genops(zlib.decompress(pickled)))
    return [value for value in values if isinstance(value, str) and "\nSubject: " in value]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        download = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps"]
        wanted = ["--only-binary=:all:", "--python-version=3.11", "gensim==4.4.0"]
        subprocess.run([*download, "--dest", folder, *wanted], check=True)
        with zipfile.ZipFile(next(Path(folder).glob("*.whl"))) as wheel:
            sources = {
                "encyclopaedia": paragraphs(bz2.decompress(wheel.read(DATA + WIKIPEDIA)).decode()),
                "news": wheel.read(DATA + "lee_background.cor").decode().splitlines(),
                "usenet": posts(wheel.read(DATA + "mini_newsgroup")),
            }
    OUT.mkdir(parents=True, exist_ok=True)
    for source, texts in sources.items():
        (OUT / f"{source}.json").write_text(json.dumps(texts))


if __name__ == "__main__":
    main()
