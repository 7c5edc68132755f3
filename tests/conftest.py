import os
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


@pytest.fixture(scope="session")
def data():
    """The folder of public test data."""
    if not os.environ.get("GRAPHFILL_DATA"):
        pytest.skip("GRAPHFILL_DATA is not set; docs/papers.md says where to get the data")
    return Path(os.environ["GRAPHFILL_DATA"]).resolve()


@pytest.fixture(scope="session")
def samples():
    return Path(__file__).resolve().parent.parent / "sample_images"
