"""Two camps cancel in d′, and show only against a placebo pair."""

import pytest
from scipy.stats import chi2_contingency

import senspy_bayes as sb
from tests.helpers import CASES, as_written

pytestmark = pytest.mark.filterwarnings("error::senspy_bayes.FitWarning")
PLACEBO = CASES / "placebo.csv"
FAMILY = sb.TwoAC(response="preferred", levels=["A", "none", "B"], count="n")


def kinds(notes):
    return [each.kind for each in notes]


def test_the_recipe_finds_the_split():
    fit = sb.Model(FAMILY, PLACEBO, "pair").fit("ml")
    net, width = (fit.contrast(q, "pair", reference="placebo").iloc[0] for q in ("d_prime", "tau"))
    assert net["estimate"] == pytest.approx(0, abs=1e-6)
    assert width["estimate"] == pytest.approx(2**0.5 * (0.125661 - 0.524401), abs=1e-5)  # z's.
    assert width["p_value"] < 0.001
    table = chi2_contingency([[90, 20, 90], [60, 80, 60]], lambda_="log-likelihood")
    alike = as_written(FAMILY, PLACEBO).fit("ml")
    assert 2 * (fit.loglik - alike.loglik) == pytest.approx(table.statistic)


def test_similar_is_not_said_quietly_of_a_pair_with_fewer_ties_than_its_placebo():
    with pytest.warns(sb.FitWarning, match="10% of the answers for test, but 40% for placebo"):
        sb.Model(FAMILY, PLACEBO, "pair").fit("ml").verdict(d_prime0=0.5)
    with pytest.warns(sb.FitWarning, match="differ by 'pair'"):
        sb.Model(FAMILY, PLACEBO).fit("ml")


def test_a_pair_that_matches_its_placebo_raises_no_doubt():
    table = sb.read_table(PLACEBO).assign(n=[64, 74, 62, 60, 80, 60])
    for formula in ("pair", None):
        verdicts = sb.Model(FAMILY, table, formula).fit("ml").verdict(d_prime0=0.5)
        assert kinds(verdicts.attrs["notes"]) == ["similar_on_average"]


def test_counts_alone_say_what_similar_cannot_show():
    limit = {"test": "similarity", "d_prime0": 0.5}
    paired = sb.discrim(100, 200, "2afc", two_sided=True, **limit)
    for result in (sb.twoac([90, 20, 90], **limit), paired):
        assert "similar on average" in result["verdict"]
        assert "similar_on_average" in kinds(result["notes"])
    for result in (sb.twoac([30, 20, 150], **limit), sb.discrim(100, 200, "2afc", **limit)):
        assert "two camps" not in repr(result)


def test_the_command_says_so_too(command):
    options = "--response preferred --count n --levels A,none,B --method ml --no-crosscheck"
    finished = command(f"fit twoac {options} --d-prime0 0.5", PLACEBO, "--where", "pair == test")
    assert "two camps" in finished.out
