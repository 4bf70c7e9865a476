"""The examples that no test of this folder runs."""

from tests.manual.pages import Clue

# Each with the test that runs it. One that takes a whole page fails on a block that it cannot run.
ELSEWHERE = {
    Clue("checking.md", "cases:"): "tests/authoring/test_cases.py",
    Clue("runbooks.md", language="sh"): "tests/deploy/test_runbooks.py",
    Clue("runbooks.md", "circuit_breaker:"): "tests/deploy/test_runbooks.py",
    Clue("tutorial.md", language="sh"): "tests/test_tutorial.py",
}

AWS = "needs an account at AWS"
BENCHMARK = "a benchmark, which takes minutes on a release build"
CLUSTER = "needs a Kubernetes cluster"
DOCKER = "needs a container engine"
INSTALLS = "installs on the machine"
MODELS = "needs another build and downloaded models, as `tests/run --local-models` has"
PUBLIC_DATA = "a benchmark, on public data that is not in the repository"

# Each with its reason.
NOT_RUN = {
    Clue(
        "README.md", "deploy/quickstart"
    ): "a build of its own, and the script that runs this test",
    Clue("admin-api.md", "new WebSocket"): "a line of a web page, as the dashboard has it",
    Clue("deploy.md", "cargo install"): INSTALLS,
    Clue("deploy.md", "sudo apt install"): INSTALLS,
    Clue("deploy.md", "sudo tar"): INSTALLS,
    Clue("deploy.md", "docker "): DOCKER,
    Clue("deploy.md", "kubectl "): CLUSTER,
    Clue("deploy.md", 'module "chaperone"'): AWS,
    Clue("detectors.md", "cargo bench"): PUBLIC_DATA,
    Clue("faults.md", "benches/run"): BENCHMARK,
    Clue("faults.md", "fuzz/run"): "needs a build of its own, and half an hour",
    Clue("faults.md", "tests/kills"): "1,000 kills; tests/faults/test_kills.py makes a few",
    Clue("fleet.md", "benches/run"): BENCHMARK,
    Clue("injection.md", "cargo bench"): PUBLIC_DATA,
    Clue("local-models.md", "hf download"): MODELS,
    Clue("local-models.md", "local_models:"): MODELS,
    Clue("openapi.md", "benches.openapi"): PUBLIC_DATA,
    Clue("performance.md", "benches/run"): BENCHMARK,
    Clue("provenance.md", "benches.replay"): PUBLIC_DATA,
    Clue("provenance.md", "cargo bench"): BENCHMARK,
    Clue("python.md", "pip install ./"): INSTALLS,
    Clue("python.md", "red_team"): "needs 800 MB of packages, as `tests/run --pyrit` has",
    Clue("runbooks.md", "$ docker "): DOCKER,
    Clue("runbooks.md", "$ kubectl "): CLUSTER,
    Clue("runbooks.md", "$ aws "): AWS,
}

LISTED = {example for clue in [*ELSEWHERE, *NOT_RUN] for example in clue.examples}
