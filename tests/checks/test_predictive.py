import numpy as np
import pytest
from scipy import stats

import senspy_bayes as sb
from tests.examples import simulated

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")


@pytest.mark.parametrize("name", ["yesno", "rating", "dod", "forced_choice", "psychometric"])
def test_an_assessor_who_answers_backwards_is_named(name):
    family, table = simulated(
        name, subjects=12, trials=40, spread=0.2, main={"forced_choice": 4.5}.get(name)
    )
    table, counts = table.copy(), family.response
    table.loc[table["who"] == "S7", counts] = table.loc[
        table["who"] == "S7", counts[::-1]
    ].to_numpy()
    check = sb.Model(family, table, subject="who").fit(seed=1, draws=300, chains=2).check()
    assert check.flagged == ["S7"]
    assert "backwards" in repr(check)
    assert not check.ok


def test_a_sound_panel_passes():
    family, table = simulated("yesno", subjects=12, trials=40, spread=0.2)
    check = sb.Model(family, table, subject="who").fit(seed=1).check()
    assert (check.ok, len(check.subjects), len(check.cells)) == (True, 12, 24)


def test_the_interval_of_a_cell_is_the_binomial_one():
    cells = sb.discrim(60, 100, "2afc")["fit"].check(seed=1).cells
    expected = [0.6, 0.6, *stats.binom.ppf([0.025, 0.975], 100, 0.6) / 100]
    np.testing.assert_allclose(
        cells[["observed", "predicted", "lower", "upper"]].iloc[0], expected, atol=0.011
    )


def test_a_curve_of_the_wrong_shape_is_caught():
    fit = sb.psychometric(range(7), [30, 31, 29, 50, 70, 71, 69], 100, lapse=0)["fit"]
    assert fit.check(seed=1).ok  # The steps are gentle enough for a logistic.
    fit = sb.psychometric(range(7), [300, 310, 290, 500, 700, 710, 690], 1000, lapse=0)["fit"]
    assert "do not look like" in fit.check(seed=1).sentences[0]


@pytest.mark.parametrize(("prior", "ok"), [("HalfNormal(2.5)", True), ("HalfNormal(0.1)", False)])
def test_priors_that_rule_out_the_data_are_caught(prior, ok):
    fit = sb.discrim(80, 100, "triangle", method="map", priors={"d_prime": prior})["fit"]
    assert fit.check(prior=True, seed=1).ok == ok
