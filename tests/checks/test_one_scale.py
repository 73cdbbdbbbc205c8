"""The check that one scale is enough."""

import numpy as np
import pytest

import senspy_bayes as sb
from senspy_bayes.checks.predictive.one_scale import check_one_scale
from tests.families.scaling.panels import comparisons, pairs

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
SIX = dict(zip("ABCDEF", np.linspace(0, 1.5, 6), strict=True))


def test_a_pair_against_the_scale_is_named():
    table = comparisons(SIX, trials=40)
    odd = table["a"].isin(["B", "F"]) & table["b"].isin(["B", "F"])
    table.loc[odd, ["one", "two"]] = table.loc[odd, ["two", "one"]].to_numpy()
    check = sb.Model(pairs(), table).fit("ml").check(seed=1)
    assert not check.ok
    assert any(
        "One scale is not enough" in s and "worst for B against F" in s for s in check.sentences
    )
    worst = check.pairs.iloc[0]
    assert (len(check.pairs), worst["trials"]) == (15, 80)
    assert worst["z"] < -4
    assert worst["observed"] < worst["predicted"]


def test_sound_data_give_uniform_p_values_and_standard_residuals():
    rng, found = np.random.default_rng(0), []
    for seed in range(60):
        fit = sb.Model(pairs(), comparisons(SIX, trials=5, seed=seed)).fit("ml")
        found.append(check_one_scale(fit.design, fit.inference.best, rng))
    assert np.mean([each.p_value for each in found]) == pytest.approx(0.5, abs=0.12)
    assert np.std([each.pairs["z"] for each in found]) == pytest.approx(1, abs=0.12)


def test_a_chain_of_pairs_cannot_be_checked():
    table = comparisons().query("a + b in ['AB', 'BC', 'CD']")
    check = sb.Model(pairs(["one", "two"]), table).fit("ml").check(seed=1)
    assert any("cannot show whether one scale is enough" in s for s in check.sentences)


def test_a_design_without_items_has_no_such_check():
    family = sb.ForcedChoice("triangle", response="k", trials="n")
    fit = sb.Model(family, {"k": [7], "n": [12]}).fit("ml")
    assert check_one_scale(fit.design, fit.inference.best, np.random.default_rng(0)) is None
