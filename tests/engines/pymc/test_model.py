"""`model.pymc_model`, used as a PyMC user would."""

import os
import re
import subprocess
import sys

import pymc as pm
import pytest

from tests.examples import hierarchical
from tests.support import ROOT


@pytest.fixture(scope="module")
def model():
    return hierarchical("yesno", subjects=10)


def test_it_has_dims_data_and_an_observed_variable(model):
    graph = model.pymc_model
    assert graph.named_vars_to_dims[graph.observed_RVs[0].name] == ("cell", "answer")
    assert graph.coords["who"] == tuple(f"S{i}" for i in range(10))
    assert {"stimulus", "counts"} <= {variable.name for variable in graph.data_vars}
    assert "sd(d_prime | who)" in graph.str_repr()


@pytest.mark.slow
def test_it_can_be_extended_sampled_and_predicted_from(model):
    with model.pymc_model.copy() as graph:
        pm.Deterministic("gap", graph["d_prime"][1] - graph["d_prime"][0])
        tree = pm.sample(1000, chains=2, random_seed=1, quiet=True)
        pm.compute_log_likelihood(tree, progressbar=False)
        drawn = pm.sample_posterior_predictive(tree, random_seed=1, progressbar=False)
    expected = model.fit(seed=1).contrast("d_prime", "half").iloc[0]
    assert tree["posterior"]["gap"].median() == pytest.approx(expected["estimate"], abs=0.05)
    assert tree["posterior"]["gap"].std() == pytest.approx(expected["sd"], rel=0.15)
    assert tree["log_likelihood"]["answers"].shape == (2, 1000, 20)
    assert (drawn["posterior_predictive"]["answers"].sum("answer") == 20).all()


def test_an_unwritable_cache_names_the_setting_that_moves_it(tmp_path):
    (tmp_path / "a file").touch()
    environment = {**os.environ, "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}/a file/cache"}
    code = "from tests.examples import pooled; pooled('paired').pymc_model"
    run = subprocess.run(
        [sys.executable, "-c", code], env=environment, cwd=ROOT, capture_output=True, text=True
    )
    assert re.search(r"DataError: PyTensor cannot write.*PYTENSOR_FLAGS", run.stderr)
