from random import Random

import matplotlib
import pytest
from hypothesis import settings
from matplotlib import pyplot

from senspy_bayes.support import arguments
from tests.commands import command  # noqa: F401 (a fixture for every folder)

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    """A call that is given no seed takes a fresh one. Make those the same in every run."""
    arguments.urandom = Random(0).randbytes


pytest_runtest_call = pytest_runtest_setup


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")
