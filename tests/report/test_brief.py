"""The one-page report, printed by a real browser."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, binomtest

import senspy_bayes as sb
from senspy_bayes.report.brief.comparisons import plain_findings
from tests.helpers import AWKWARD_NAMES
from tests.report.test_page import browser  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")


def text_of(path):
    body = path.read_text(encoding="utf-8").partition("<main>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", "", body.replace("<t", " <t"))).split())


@pytest.fixture
def brief(tmp_path):
    def written(result, **tables):
        result.report(tmp_path / "brief.html", brief=True, **({"tables": tables} if tables else {}))
        return text_of(tmp_path / "brief.html")

    return written


def products(names, correct):
    table = pd.DataFrame({"product": names, "correct": np.resize(correct, len(names)), "total": 60})
    return sb.discrim_panel(table, "tetrad", pd0=0.3, adjust="holm")


CROWDED = {
    "markup": lambda: products(AWKWARD_NAMES, [20, 29, 50]),
    "long": lambda: products([f"{'Wholemeal, ' * 9}{i}" for i in range(6)], [27, 28, 29, 3]),
    "many": lambda: products([f"Recipe number {i}" for i in range(40)], [18, 29, 50, 60]),
}


@pytest.mark.parametrize(
    "case", ["markup", *(pytest.param(c, marks=pytest.mark.slow) for c in ("long", "many"))]
)
def test_it_prints_as_one_a4_page(browser, tmp_path, case):  # noqa: F811
    CROWDED[case]().report(path := tmp_path / "brief.html", title="<i>Soup</i> " * 30, brief=True)
    page = browser.new_page(viewport={"width": 665, "height": 1000})
    page.emulate_media(media="print")
    page.goto(path.as_uri())
    pdf = page.pdf(prefer_css_page_size=True)
    assert len(re.findall(rb"/Type\s*/Page\b", pdf)) == 1
    size = re.search(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)", pdf).groups()
    assert list(map(float, size)) == pytest.approx([595, 842], abs=1.5)
    assert page.locator("script, b, i").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    if case == "markup":
        assert all(name in page.inner_text("table") for name in AWKWARD_NAMES)


def test_a_result_from_counts_brings_its_own_verdict(tmp_path):
    result = sb.discrim(38, 100, "tetrad", test="similarity", d_prime0=1, statistic="score")
    result["fit"].save(tmp_path / "fit.nc")
    sb.load(tmp_path / "fit.nc").report(tmp_path / "full.html")
    assert result["verdict"] in text_of(tmp_path / "full.html")
    result["fit"].report(tmp_path / "brief.html", brief=True)
    text = text_of(tmp_path / "brief.html")
    # The 90% Clopper-Pearson limits of 38/100 are 0.299 and 0.467, where a tetrad's d′ is 0 and
    # 0.90. It is 0.51 at 0.38.
    assert all(part in text for part in ("Similar.", "0.51 (0.00 to 0.90)", "score test", "d′ = 1"))
    assert "noticed" not in text


def test_data_against_the_model_get_a_warning_and_no_verdict(tmp_path):
    sb.discrim(5, 60, "triangle", test="similarity", pd0=0.3).report(
        tmp_path / "a.html", brief=True
    )
    text = text_of(tmp_path / "a.html")
    assert "No verdict." in text
    assert "far below chance" in text
    assert "Similar." not in text


def test_another_fits_verdict_is_refused(tmp_path):
    verdict = sb.discrim(20, 60, "triangle")["fit"].verdict(pd0=0.3)
    fit = sb.discrim(40, 60, "triangle")["fit"]
    with pytest.raises(sb.DataError, match="this fit's own"):
        fit.report(tmp_path / "a.html", tables={"": verdict}, brief=True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("correct", "changes"), [(25, True), (14, False)])
def test_an_outcome_that_is_the_priors_doing_is_not_plain_green(brief, tmp_path, correct, changes):
    # A triangle's pc at d′ = 1 is 0.418.
    assert (binom.cdf(correct, 60, 0.418) > 0.05) == changes
    prior = {"d_prime": "HalfNormal(0.2)"}
    options = {"method": "bayes", "engine": "numpy", "seed": 1, "priors": prior}
    text = brief(sb.discrim(correct, 60, "triangle", d_prime0=1, **options))
    assert "between 0.0063 and 0.45 (95% of HalfNormal(0.2))" in text
    assert ("Similar, but only with the prior" in text) == changes
    assert ("the outcome is the same" in text) != changes
    assert ('class="passed"' in (tmp_path / "brief.html").read_text(encoding="utf-8")) != changes


def test_a_shelf_life_has_the_one_p_value_that_decided_each_week(brief):
    table = pd.DataFrame({"week": [0, 4, 8, 12], "correct": [30, 37, 48, 63], "total": 100})
    text = brief(sb.discrim_panel(table, "triangle", by="week", pd0=0.25, adjust="holm"))
    assert "The product stays within the limit up to week 4." in text
    # Holm's factors, for the second smallest of four and for the smallest of the opposite tests.
    similar, too_different = 3 * binom.cdf(37, 100, 0.5), 4 * binom.sf(62, 100, 0.5)
    assert re.search(rf" 4 Similar\. [^)]*\) {similar:.3f} 100 ", text)
    assert re.search(rf" 12 Too different\. [^)]*\) {too_different:.3f} 100 ", text)
    assert "Adjusted p-value" in text


def test_a_preference_is_in_percentages_by_the_products_names(brief):
    table = {"preferred": ["Old", "neither", "New"], "n": [30, 20, 50]}
    family = sb.TwoAC(response="preferred", count="n", levels=table["preferred"])
    text = brief(sb.Model(family, table).fit("ml"))
    assert "Prefer “Old” No preference Prefer “New” p-value “New” is preferred." in text
    assert re.search(r"30% \(.*?\) 20% \(.*?\) 50% \(", text)
    text = brief(sb.discrim(38, 100, "2afc", two_sided=True))
    low, high = binomtest(62, 100).proportion_ci()
    assert "The first product is chosen more often." in text
    assert f"62% ({low:.0%} to {high:.0%})" in text


def choices(formula, **columns):
    """Return a fit to 2-AFC counts, in which d′ is √2·z of the share correct."""
    family = sb.ForcedChoice("2afc", response="right", trials="n")
    return sb.Model(family, pd.DataFrame(columns).assign(n=400), formula).fit("ml")


def test_with_no_verdict_it_says_plainly_what_was_higher_and_what_is_unclear(brief):
    # √2·z(0.92) − √2·z(0.76) is 0.99.
    text = brief(choices("soup", soup=["leek", "pea", "corn"], right=[304, 368, 310]))
    assert "Does sensitivity depend on soup?" in text
    assert re.search(r"higher for the pea soup than for the leek soup, by 0.99 \(0.\d+ to 1.", text)
    assert "the answers could not tell the corn soup from the leek soup" in text
    assert not re.search("χ²|CI|Δ|p [=<]", text)


def test_what_cannot_be_told_apart_keeps_its_range_and_an_interaction_comes_first():
    table = {"soup": ["leek", "pea"] * 2, "week": [0, 0, 8, 8], "right": [304, 304, 304, 368]}
    first = plain_findings(choices("soup * C(week)", **table)).sentences[0]
    assert first.startswith("The effect of soup on sensitivity depended on week. At week 0,")
    assert re.search(r"could not be told apart in sensitivity: .* 0.00 \(−(\S+) to \1\)", first)
    assert "At week 8, sensitivity was higher for the pea soup" in first


@pytest.mark.parametrize(("right", "side"), [(210, "not clearly"), (240, "clearly")])
def test_one_condition_is_set_against_chance(right, side):
    assert (binomtest(right, 400, alternative="greater").pvalue < 0.05) == (side == "clearly")
    (said,) = plain_findings(choices("1", right=[right])).sentences
    assert said.endswith(f"It was {side} above chance.")


def test_a_scale_is_ranked(brief):
    table = {"a": list("AAB"), "b": list("BCC"), "one": [12, 5, 9], "two": [18, 25, 21]}
    text = brief(
        sb.Model(sb.Pairs(first="a", second="b", response=["one", "two"]), table).fit("ml")
    )
    assert "“C” ranks first, and is shown to be ahead of all the others." in text
    assert re.search(r" C [^)]*\) a >99% B [^)]*\) b <1% A 0.00 b <1%", text)


def test_a_loaded_fit_says_what_was_pooled_and_left_out(brief, tmp_path):
    table = sb.example("recipes").assign(lot=["L1", "L2"] * 180)
    table["correct"] = table["correct"].mask(table.index < 5)
    family, on_purpose = sb.ForcedChoice("tetrad", response="correct"), {"item": False}
    model = sb.Model(family, table, subject=False, where={"product": "less salt"}, **on_purpose)
    model.fit("ml").save(tmp_path / "fit.nc")
    fit = sb.load(tmp_path / "fit.nc")
    text = brief(fit, verdict=fit.verdict(pd0=0.3))
    for part in (
        "These data are simulated",
        "The answers of 29 assessors were pooled",
        "The answers for 2 lots were pooled",
        "Only 120 of the table's 360 rows were used, chosen by the rule “product is less salt”",
        "5 rows were left out",
    ):
        assert part in text


def test_an_ascending_series_has_its_page(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = {"who": [*"AAAABBBB"], "ppm": [1, 2, 4, 8] * 2, "right": [0, 0, 1, 1, 1, 0, 0, 1]}
    pd.DataFrame(table).to_csv("series.csv", index=False)
    command("bet series.csv --stimulus ppm --response right --subject who --out page --brief")
    text = text_of(tmp_path / "page/report.html")
    assert "The group's threshold, in ppm, is 4.0 " in text  # The geometric mean of √8 and √32.
    assert "run from 2.83 to 5.66" in text


@pytest.mark.parametrize("column", ["disliked", "least_preferred", "liked less"])
def test_the_product_that_is_liked_less_is_not_called_preferred(brief, column):
    family = sb.PairedComparison(response=column, count="n", levels=["Old", "New"])
    text = brief(sb.Model(family, {column: ["Old", "New"], "n": [70, 30]}).fit("ml"))
    assert "“Old” is chosen more often." in text


def test_a_shelf_life_is_answered_with_its_cautious_end(brief):
    table = pd.DataFrame({"pack": np.repeat(["paper", "foil", "glass", "open"], 3), "n": 200})
    table["weeks"] = [0, 6, 12] * 4
    table["k"] = [100, 146, 178, 100, 116, 132, 118, 116, 115, 180, 186, 190]
    fit = sb.Model(sb.PairedComparison(response="k", trials="n"), table, "weeks * pack").fit("ml")
    found = fit.threshold(1, over="weeks")
    paper = found[found["pack"] == "paper"].reset_index(drop=True)
    estimate, lower, upper = paper[["estimate", "lower", "upper"]].iloc[0]
    text = brief(fit, shelf=paper)
    assert "After how many weeks does d′ reach 1?" in text
    assert (
        f"For paper, d′ reaches 1 after about {estimate:.1f} weeks (95% interval {lower:.1f} to "
        f"{upper:.1f}). That lies within the tested weeks (0 to 12)."
    ) in text
    assert f"is the earlier one: {lower:.1f} weeks" in text
    assert "outside" not in text.partition("What this rests on")[0]
    text = brief(fit, shelf=found)
    assert "Part of this answer lies outside the tested weeks (0 to 12)" in text
    assert re.search("foil Outside the tested range.*glass Stays below.*open Above from the", text)
    assert "Not drawn" not in text
    assert "∞" not in text
