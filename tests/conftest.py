import os
import sys
from pathlib import Path

import dask
import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
dask.config.set({"tokenize.ensure-deterministic": True})
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """Real panels, which carry no open licence and so live outside the repository."""
    path = Path(os.environ.get("XCP_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not path.is_dir():
        pytest.skip("the real panels are absent: set XCP_DATA to their folder")
    return path


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def no_compute():
    """A context in which computing anything fails the test."""

    def refuse(*args, **kwargs):
        pytest.fail("something was computed")

    return lambda: dask.config.set(scheduler=refuse)
