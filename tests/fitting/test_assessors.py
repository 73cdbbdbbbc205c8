import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import senspy_bayes as sb
from calibration.assessors import Panel, named

GOOD = [33, 30, 35, 31, 34, 32, 30]
TRIANGLE = sb.ForcedChoice("triangle", response="k", trials="n")


def test_a_guesser_and_someone_backwards_among_good_colleagues():
    table = {"who": [*"ABCDEFGHI"], "k": [15, 2, *GOOD], "n": [40] * 9}
    family = sb.BetaBinomial("triangle", response="k", trials="n")
    fit = sb.Model(family, table, subject="who").fit("ml")
    found = fit.assessors().set_index("who")
    assert found["finding"]["A"] == "not discriminating; far below the panel"
    assert list(found.index[found["backwards"]]) == ["B"]
    assert list(found.index[found["discriminates"]]) == [*"CDEFGHI"]
    exact = binomtest(33, 40)
    ends = sb.rescale("triangle", pc=[33 / 40, *exact.proportion_ci()])["d_prime"]
    assert list(found.loc["C", ["estimate", "lower", "upper"]]) == pytest.approx(ends)
    assert "A (outlier)" in [label.get_text() for label in fit.plot("assessors").get_yticklabels()]


def test_one_lucky_person_among_many_guessers_does_not_discriminate():
    table = {"who": range(30), "k": [20, *[13] * 29], "n": [40] * 30}
    found = sb.Model(TRIANGLE, table).fit("ml").assessors("who")
    assert found["p_value"][0] == pytest.approx(binomtest(20, 40, 1 / 3, "greater").pvalue)
    assert found["p_value"][0] < 0.05
    assert set(found["finding"]) == {"not shown to discriminate"}


def test_people_are_compared_with_those_in_like_conditions():
    product = ["easy"] * 14 + ["hard"] * 3
    table = {"who": range(17), "product": product, "k": [*GOOD, *GOOD[1:], 16, 15, 16, 17]}
    fit = sb.Model(TRIANGLE, pd.DataFrame(table).assign(n=40), {"d_prime": "product"}).fit("ml")
    found = fit.assessors("who")
    assert list(found["who"][found["outlier"]]) == [13]
    assert list(found["who"][found["finding"].str.startswith("not discriminating")]) == [13]


def test_a_bias_alone_makes_no_outlier():
    hits, alarms = [84] * 9 + [98, 50], [16] * 9 + [50, 50]
    table = pd.DataFrame({"who": [*range(11)] * 2, "old": np.repeat([1, 0], 11), "n": 100})
    family = sb.YesNo(stimulus="old", response="k", trials="n")
    found = sb.Model(family, table.assign(k=hits + alarms)).fit("ml").assessors("who")
    assert list(found["who"][found["outlier"]]) == [10]
    assert found["estimate"][9] == pytest.approx(2.0537, abs=1e-3)


def test_a_fit_that_knows_no_people_says_so():
    with pytest.raises(sb.DataError, match="who answered"):
        sb.discrim(15, 30, "triangle")["fit"].assessors()


@pytest.mark.slow
def test_error_rates():
    sound = np.mean([named(Panel("triangle", 12, 40, 2.5, 0.7), i)[0] for i in range(300)])
    guesser = Panel("triangle", 12, 40, 3, 0, guessers=1)
    assert sound <= 0.06
    assert np.mean([named(guesser, i)[1] for i in range(100)]) >= 0.9
