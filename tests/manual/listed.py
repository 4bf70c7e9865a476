"""The examples that no test of this folder runs."""

from tests.manual.pages import Clue

# Each with the test that runs it.
ELSEWHERE = {
    Clue("checking.md", "cases:"): "tests/authoring/test_cases.py",
    Clue("runbooks.md", ""): "tests/deploy/test_runbooks.py",
    Clue("tutorial.md", ""): "tests/test_tutorial.py",
}

PUBLIC_DATA = "a benchmark, on public data that is not in the repository"
BENCHMARK = "a benchmark, which takes minutes on a release build"
NOT_RUN = {
    Clue("README.md", "deploy/quickstart"): "a release build, and the script that runs this test",
    Clue(
        "admin-api.md", "new WebSocket"
    ): "a line for a browser; the dashboard's tests do the same",
    Clue("deploy.md", ""): "installs on the machine, or needs Docker, a cluster or AWS",
    Clue("detectors.md", "cargo bench"): PUBLIC_DATA,
    Clue("faults.md", "benches/run"): BENCHMARK,
    Clue("faults.md", "tests/kills"): "1,000 kills; tests/faults/test_kills.py makes a few",
    Clue("injection.md", "cargo bench"): PUBLIC_DATA,
    Clue(
        "local-models.md", "local"
    ): "another build and 500 MB of models: tests/run --local-models",
    Clue("performance.md", "benches/run"): BENCHMARK,
    Clue("provenance.md", "benches.replay"): PUBLIC_DATA,
    Clue("provenance.md", "cargo bench"): BENCHMARK,
    Clue("python.md", "pip install"): "installs from a registry: tests/run --pyrit",
}

LISTED = {example for clue in [*ELSEWHERE, *NOT_RUN] for example in clue.examples}
