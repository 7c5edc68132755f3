import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """As the command has. BLAS's threads spin while they wait, which is very slow on busy cores."""
    import scipy.linalg  # noqa: F401 (SciPy's own BLAS can be limited only once it is loaded)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public test data."""
    if not os.environ.get("GRAPHFILL_DATA"):
        pytest.skip("GRAPHFILL_DATA is not set; docs/papers.md says where to get the data")
    return Path(os.environ["GRAPHFILL_DATA"]).resolve()


@pytest.fixture(scope="session")
def samples():
    return Path(__file__).resolve().parent.parent / "sample_images"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium")
    if chromium is None:
        pytest.skip("there is no chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, chromium_sandbox=os.geteuid() != 0)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder, and check its exit code, if one is given."""
    import logging
    import shlex

    from click.testing import CliRunner

    from graphfill.cli import graphfill

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    log = logging.getLogger("graphfill")
    for name in ("handlers", "propagate"):
        monkeypatch.setattr(log, name, getattr(log, name))

    def run(line, *more, exit_code=0, stdin=None):
        arguments = [*shlex.split(line), *map(str, more)]
        result = CliRunner().invoke(graphfill, arguments, input=stdin, catch_exceptions=False)
        assert exit_code in (None, result.exit_code), result.output
        return result

    yield run
    log.setLevel(logging.NOTSET)
