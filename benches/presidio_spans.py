"""Prints what Presidio finds in each row of pii.jsonl, for the `private` benchmark to score.

python benches/presidio_spans.py <data folder> <spaCy model> > spans.jsonl
"""

import importlib
import json
import os
import sys
import time
from pathlib import Path

# Presidio's names for the types that Chaperone has. With all of its types on, it keeps fewer words.
TYPES = [
    "CREDIT_CARD",
    "EMAIL_ADDRESS",
    "IBAN_CODE",
    "LOCATION",
    "PERSON",
    "PHONE_NUMBER",
    "US_PASSPORT",
    "US_SSN",
]


def main(folder: str, model: str) -> None:
    # Its e-mail recogniser would otherwise fetch the public suffix list.
    os.environ["TLDEXTRACT_PUBLIC_SUFFIX_LIST_URLS"] = ""
    # By name, so that the type check does not need Presidio installed.
    presidio = importlib.import_module("presidio_analyzer")
    provider = presidio.nlp_engine.NlpEngineProvider()
    provider.nlp_configuration["models"] = [{"lang_code": "en", "model_name": model}]
    analyzer = presidio.AnalyzerEngine(nlp_engine=provider.create_engine())
    with (Path(folder) / "pii.jsonl").open(encoding="utf-8") as lines:
        texts = [json.loads(line)["text"] for line in lines]
    started = time.process_time()
    for text in texts:
        found = analyzer.analyze(text, "en", entities=TYPES)
        print(json.dumps([{"start": span.start, "end": span.end} for span in found]))
    speed = sum(len(text.encode()) for text in texts) / (time.process_time() - started)
    print(f"{speed / 1000:.1f} KB/s", file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])
