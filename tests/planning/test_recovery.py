"""The recovery check, and a short run of what `make calibrate` does at length."""

import numpy as np
import pytest

import senspy_bayes as sb
from calibration import intervals, similarity
from calibration.rankings import Panel
from calibration.scaling import scale_model
from calibration.studies import STUDIES, pooled_model
from senspy_bayes.families.registry import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")


def test_every_family_is_calibrated():
    own = {family for family in FAMILIES.values() if family.__module__.startswith("senspy_bayes")}
    scales = {type(scale_model(name, 10).design.family) for name in ("pairs", "triads")}
    scales.add(type(Panel().model(np.zeros(3), np.random.default_rng(0)).design.family))
    assert {study.family for study in STUDIES.values()} | scales == own


@pytest.mark.parametrize("name", ["yesno", "samediff", "dod", "twoac", "triangle", "psychometric"])
def test_profile_intervals_cover(name):
    found = intervals.coverage_of(name, 1.5, 2000).table.loc[STUDIES[name].main]
    assert 0.93 <= found["coverage"] <= 0.97
    assert abs(found["median_bias"]) < 0.03


def test_intervals_near_zero_and_exact_ones_cover_no_less():
    assert intervals.coverage_of("samediff", 0.2, 500).table.loc["d_prime", "coverage"] >= 0.93
    assert intervals.exact_coverage("triangle", np.linspace(0, 4, 81), 30).min() >= 0.95


@pytest.mark.parametrize("name", ["samediff", "twoac", "psychometric"])
def test_posterior_ranks_are_uniform(name):
    found = sb.recovery(pooled_model(name, 30), n_sim=80, engine="numpy", seed=1)
    assert found.passed
    assert found.plot().get_title() == "Calibration ranks in 80 simulations"


@pytest.mark.parametrize(("factor", "passed"), [(1, True), (2**0.5, False), (2**-0.5, False)])
@pytest.mark.parametrize(
    ("method", "values"), [("bayes", "prior"), ("ml", {"d_prime": 1.5, "criterion": 0})]
)
def test_the_check_fails_if_the_simulator_is_off_by_root_two(method, values, factor, passed):
    model = pooled_model("yesno", 100)

    def simulator(truth, seed):
        return model.simulate({**truth, "d_prime": truth["d_prime"] * factor}, seed)

    found = sb.recovery(
        model, values, method=method, engine="numpy", n_sim=80, seed=1, simulator=simulator
    )
    assert found.table.loc["d_prime", "passed"] == passed
    assert ("Not calibrated" in repr(found)) != passed


@pytest.mark.slow
def test_pooling_passes_dissimilar_products_more_often_than_the_beta_binomial():
    panels = similarity.panels(150)
    pooled, careful = (
        np.mean([f(p) for p in panels]) for f in (similarity.pooled, similarity.beta_binomial)
    )
    assert careful <= 0.07 < pooled
