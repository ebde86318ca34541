from contextlib import contextmanager

import dask
import matplotlib.pyplot as plt
import pytest


@pytest.fixture
def nothing_computed():
    def refuse(*args, **kwargs):
        raise AssertionError("a lazy input was computed")

    @contextmanager
    def context():
        with dask.config.set(scheduler=refuse):
            yield

    return context


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
