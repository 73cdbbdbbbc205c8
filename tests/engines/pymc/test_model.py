"""`model.pymc_model`, used as a PyMC user would."""

import os
import subprocess
import sys

import numpy as np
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


_FIT = """
from tests.examples import pooled
fit = pooled("paired").fit(seed=1, backend="pytensor", progress=False)
print(fit.summary().loc["d_prime", "estimate"], fit.inference.draws.info["backend"])
"""


@pytest.mark.slow
def test_the_state_of_the_disk_cache_never_changes_a_result(tmp_path):
    def start(folder):
        environment = {**os.environ, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        command = [sys.executable, "-c", _FIT]
        return subprocess.Popen(
            command, env=environment, cwd=ROOT, stdout=subprocess.PIPE, text=True
        )

    def results(*folders):
        return [process.communicate()[0].split() for process in list(map(start, folders))]

    cache, blocked = tmp_path / "cache", tmp_path / "a file"
    found = results(cache, cache)
    stored = list(cache.rglob("*.nb[ic]"))
    assert stored
    for path in stored:
        path.write_bytes(path.read_bytes()[:40])
    blocked.touch()
    found += results(cache, blocked / "cache")
    assert [backend for _, backend in found] == ["pytensor"] * 4
    np.testing.assert_allclose([float(x) for x, _ in found], float(found[0][0]), rtol=1e-9)
