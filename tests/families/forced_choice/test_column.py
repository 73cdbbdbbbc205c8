"""A column of protocols: its likelihood, its tests, and the tables that are refused."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import senspy_bayes as sb
from scripts.make_examples import right_answers
from senspy_bayes.engines.sample.accelerator import checked_density
from senspy_bayes.engines.sample.pilot import run_pilot
from senspy_bayes.families.forced_choice.spellings import read_protocol
from senspy_bayes.inference.mixed_counts import MixedCounts
from tests.helpers import ROOT, advice_in, reference, refusal, study
from tests.pymc_support import assert_same_density

pytestmark = pytest.mark.filterwarnings("error::senspy_bayes.FitWarning")

PROTOCOLS = ("Triangle", "Tetrad", "Duo-trio", "2-AFC")
COUNTS = {"response": "correct", "trials": "total"}
MIXED, TRIANGLE = sb.ForcedChoice("Protocol", **COUNTS), sb.ForcedChoice("triangle", **COUNTS)
TABLE = pd.DataFrame(
    {
        "Protocol": ["Triangle", "duo-trio", "2-AFC", "triangle test", "2-AFC"],
        "product": [*"AAABB"],
        "correct": [45, 50, 70, 33, 50],
        "total": 90,
    }
)
A = TABLE[:3].drop(columns="product")


def pc(protocol, d):
    """The textbook equations, which share nothing with the package's splines."""
    cdf, name = stats.norm.cdf, protocol.casefold()
    if name.startswith("triangle"):
        return stats.ncf.sf(3, 1, 1, 2 * np.square(d) / 3 + 1e-12)
    if name == "duo-trio":
        a, b = cdf(d / np.sqrt(2)), cdf(d / np.sqrt(6))
        return 1 - a - b + 2 * a * b
    if name == "3afc":
        return integrate.quad(lambda x: stats.norm.pdf(x - d) * cdf(x) ** 2, -9, 15)[0]
    return cdf(d / np.sqrt(2))


def loglik(table, d):
    rows = zip(table["Protocol"], table["correct"], table["total"], strict=True)
    return sum(k * np.log(p := pc(name, d)) + (n - k) * np.log1p(-p) for name, k, n in rows)


def best(table):
    found = optimize.minimize_scalar(
        lambda d: -loglik(table, d), bounds=(0, 5), options={"xatol": 1e-8}
    )
    return found.x, -found.fun


@pytest.fixture(scope="module")
def fit():
    return sb.Model(MIXED, TABLE, "product").fit("ml")


@pytest.fixture(scope="module")
def year():
    family = sb.ForcedChoice("protocol", **COUNTS)
    return sb.Model(family, sb.example("lab_year"), subject="assessor").fit("ml")


def simulated(rows, seed=1):
    """Return the answers to rows of (label, protocol, d′, trials), by the decision rules."""
    rng = np.random.default_rng(seed)
    rows = [(x, p, right_answers(p, d, n, rng), n) for x, p, d, n in rows]
    return pd.DataFrame(rows, columns=["x", "Protocol", "correct", "total"])


# ---- The model ----


def test_the_fit_is_that_of_an_independent_likelihood(fit):
    found, tops = fit.estimates("d_prime"), [best(part) for _, part in TABLE.groupby("product")]
    assert found["estimate"].tolist() == pytest.approx([d for d, _ in tops], abs=1e-5)
    assert fit.loglik == pytest.approx(sum(top for _, top in tops), abs=1e-6)
    drop = tops[0][1] - loglik(A, found.loc[0, ["lower", "upper"]].to_numpy(float))
    assert 2 * drop == pytest.approx([stats.chi2.ppf(0.95, 1)] * 2, abs=1e-3)


def test_the_posterior_is_that_of_an_independent_likelihood():
    grid = np.linspace(0, 3, 3001)
    density = np.exp(loglik(A, grid) - best(A)[1]) * stats.halfnorm.pdf(grid, scale=2.5)
    expected = np.interp([0.5, 0.025, 0.975], density.cumsum() / density.sum(), grid)
    found = sb.Model(MIXED, A).fit(engine="numpy", seed=1).estimates("d_prime")
    assert found.loc[0, ["estimate", "lower", "upper"]].tolist() == pytest.approx(
        expected, abs=0.03
    )


def test_as_a_predictor_each_protocol_has_the_values_of_sensr():
    cases = {case["protocol"]: case for case in reference("sensory")["forced_choice"]}
    cases = [case for case in cases.values() if 0 < case["d_prime"] < 5]
    assert len(cases) >= 4
    table = pd.DataFrame(cases)[["protocol", "correct", "total"]]
    fit = sb.Model(MIXED, table, "protocol").fit("ml")
    verdict = fit.verdict().set_index("protocol")
    shares = fit.estimates("pd").set_index("protocol")["estimate"]
    for case in cases:
        row = verdict.loc[case["protocol"]]
        assert row["estimate"] == pytest.approx(case["d_prime"], abs=1e-3)
        assert [row["lower"], row["upper"]] == pytest.approx(case["ci_d_prime"], abs=1e-3)
        assert row["p_value"] == pytest.approx(case["p_value"], abs=1e-6)
        assert shares[case["protocol"]] == pytest.approx(case["pd"], abs=1e-5)


def test_the_test_of_the_protocols_is_the_likelihood_ratio():
    separate = sum(best(A[k : k + 1])[1] for k in range(3))
    row = sb.Model(MIXED, A, "Protocol").fit("ml").anova().iloc[0]
    assert row["p_value"] == pytest.approx(stats.chi2.sf(2 * (separate - best(A)[1]), 2), abs=1e-4)
    results = [sb.Model(MIXED, A[:2]).fit("ml"), sb.discrim(70, 90, "2afc")]
    assert sb.compare_d_primes(results)["d_prime"] == pytest.approx(best(A)[0], abs=1e-4)


def test_a_law_is_recovered_from_the_decision_rules():
    table = simulated([(x, p, 0.15 * x, 4000) for x in (0, 4, 8, 12) for p in PROTOCOLS])
    fit = sb.Model(MIXED, table, "= proportional(x, rate)").fit("ml")
    assert fit.estimates("rate")["estimate"].item() == pytest.approx(0.15, abs=0.004)
    assert len(fit.trend("pd", over="x")) == 4  # Each protocol has its own, and that is no doubt.


def test_studies_combine_as_in_an_independent_integral():
    own = np.log1p(np.exp(np.random.default_rng(2).normal(1, 0.7, 9)))
    names = ("Triangle", "Duo-trio", "2-AFC")
    table = simulated([(k, names[k % 3], d, 120) for k, d in enumerate(own)])
    fit = sb.Model(MIXED, table.rename(columns={"x": "study"}), "1 + (1 | study)").fit("ml")
    z = np.linspace(-6, 6, 601)

    def deviance(x):
        d = np.log1p(np.exp(x[0] + x[1] * z))
        each = (np.exp(loglik(table[k : k + 1], d)) @ stats.norm.pdf(z) for k in range(9))
        return -sum(np.log(value * (z[1] - z[0])) for value in each)

    expected = optimize.minimize(deviance, [1, 0.6], method="L-BFGS-B", bounds=[(0, 2), (0.1, 1.2)])
    assert fit.loglik == pytest.approx(-expected.fun, abs=1e-3)
    typical = np.log1p(np.exp(expected.x[0]))
    assert fit.estimates("d_prime")["estimate"].item() == pytest.approx(typical, abs=2e-3)


def test_five_real_panels_of_three_protocols():
    table = pd.read_csv(study("replicated_assessor_counts.csv"))
    table = table.rename(columns={"protocol": "Protocol"})
    found = sb.fit_each(MIXED, table, "dataset", subject=False).set_index("dataset")["d_prime"]
    sums = table.groupby(["dataset", "Protocol"], as_index=False)[["correct", "total"]].sum()
    for name, part in sums.groupby("dataset"):
        assert found[name] == pytest.approx(best(part)[0], abs=1e-4)


def test_the_three_back_ends_agree():
    model = sb.Model(MIXED, TABLE.assign(who=[*"xyzxy"]), "product + (1 | who)")
    checked_density(model.design, run_pilot(model.design))
    assert_same_density(model)


def test_proportions_are_each_protocols_own(fit):
    found, d = fit.estimates("pc", by="product"), fit.estimates("d_prime").set_index("product")
    assert len(found) == 5
    expected = [pc(r.Protocol, d["estimate"][r.product]) for r in found.itertuples()]
    assert found["estimate"].tolist() == pytest.approx(expected, abs=1e-6)
    guess = np.where(found["Protocol"] == "Triangle", 1 / 3, 1 / 2)
    shares = pickle.loads(pickle.dumps(fit)).estimates("pd")["estimate"]
    assert shares.tolist() == pytest.approx((expected - guess) / (1 - guess), abs=1e-6)
    asked = fit.predict({"Protocol": ["TRIANGLE", "two AFC"], "product": ["A", "B"]})
    assert asked["estimate"].tolist() == pytest.approx([expected[2], expected[3]], abs=1e-6)
    assert "no 'hexad'" in refusal(fit.predict, {"Protocol": ["hexad"], "product": ["A"]})


def test_simulated_answers_follow_each_rows_rule():
    model = sb.Model(MIXED, A.assign(total=10**6, correct=[418_000, 582_000, 760_000]))
    shares = model.simulate({"d_prime": 2}, seed=1)["correct"] / 10**6
    assert shares.tolist() == pytest.approx([pc(p, 2) for p in A["Protocol"]], abs=0.002)
    assert "give `d_prime`" in refusal(model.simulate, {"pd": 0.3})


def test_double_applies_to_the_whole_column():
    table = {"Protocol": ["triangle", "2afc"], "correct": [1, 1], "total": 4}
    model = sb.Model(sb.ForcedChoice("Protocol", double=True, **COUNTS), table)
    fit = model.fit("ml")
    assert fit.estimates("pc")["lower"].tolist() == pytest.approx([1 / 4, 1 / 9])


def test_the_saved_fit_keeps_its_protocols():
    loaded = sb.load(ROOT / "tests" / "saved_fits" / "v6_protocols.nc")
    row = loaded.predict({"Protocol": ["duo trio"], "product": ["A"]})
    assert row["estimate"].item() == pytest.approx(pc("duo-trio", best(A)[0]), abs=1e-5)


# ---- Verdicts and checks ----


@pytest.mark.parametrize("limit", [0, 1.2])
def test_the_exact_test_holds_its_level_over_every_table(limit):
    names, sizes = ("triangle", "duo-trio", "2-AFC"), np.array([9, 5, 7])
    tasks, tables = list(map(read_protocol, names)), np.array(list(product(*map(range, sizes + 1))))
    chance = stats.binom.pmf(tables, sizes, [pc(name, limit) for name in names]).prod(axis=1)
    tails = np.array([MixedCounts(tasks, np.c_[sizes - k, k]).tails(limit) for k in tables])
    for p_values in tails.T:  # An exact p-value is the chance of one that is no larger.
        attained = [chance[p_values <= p + 1e-12].sum() for p in p_values]
        assert attained == pytest.approx(p_values.tolist(), abs=1e-6)


def test_a_verdicts_interval_ends_where_its_test_passes():
    fit = sb.Model(MIXED, A).fit("ml", conf_level=0.9)
    upper = fit.verdict(d_prime0=1)["upper"].item()
    assert fit.verdict(d_prime0=upper)["p_value"].item() == pytest.approx(0.05, abs=1e-6)
    by_bayes = sb.Model(MIXED, A).fit(engine="numpy", seed=1).verdict(d_prime0=upper)
    assert by_bayes["p_value"].item() == pytest.approx(0.05, abs=1e-6)


def test_very_many_trials_have_an_exact_test():
    table = A.assign(total=10**7, correct=[round(10**7 * pc(p, 1)) for p in A["Protocol"]])
    found = sb.Model(MIXED, table).fit("ml").verdict(d_prime0=1)
    assert found["p_value"].item() == pytest.approx(0.5, abs=0.01)


def test_a_limit_in_discriminators_is_refused_with_its_meanings(fit):
    assert "0.54 in 2afc, 1.42 in duotrio, 1.64 in triangle" in refusal(fit.verdict, pd0=0.3)


def test_pooled_people_who_differ_get_no_verdict_of_similarity():
    rows = [(f"p{k}", p, 3.0 * (k % 2), 20) for k in range(10) for p in PROTOCOLS]
    with pytest.warns(sb.FitWarning, match="answers differ|protocols disagree"):
        fit = sb.Model(MIXED, simulated(rows)).fit("ml")
    assert "no verdict of similarity" in refusal(fit.verdict, d_prime0=2.5)


def test_protocols_that_disagree_are_doubted_and_never_similar():
    table = simulated([(0, p, 0.3 if p == "2-AFC" else 1.6, 300) for p in PROTOCOLS])
    with pytest.warns(sb.FitWarning, match=r"disagree about d′.*worse than it expects in 2-AFC"):
        fit = sb.Model(MIXED, table).fit("ml")
    assert not fit.verdict(d_prime0=1.4)["passed"].item()
    assert "protocols_disagree" in [each.kind for each in fit.check(seed=1).sentences]
    assert not sb.Model(MIXED, table, "Protocol").fit("ml").doubts


def test_a_disagreement_shows_even_where_the_common_d_prime_is_0():
    table = {"Protocol": ["2afc", "triangle"], "correct": 100, "total": 200}
    with pytest.warns(sb.FitWarning, match="better than it expects in triangle"):
        fit = sb.Model(MIXED, table).fit("ml")
    assert fit.estimates("d_prime")["estimate"].item() == pytest.approx(0, abs=1e-3)
    assert not fit.verdict(d_prime0=1)["passed"].item()


def test_a_law_that_misses_is_not_blamed_on_the_protocols():
    table = simulated([(x, p, 1.5, 300) for x in (1, 2, 8) for p in PROTOCOLS])
    with pytest.warns(sb.FitWarning):
        fit = sb.Model(MIXED, table, "= proportional(x, rate)").fit("ml")
    assert [each.kind for each in fit.doubts] == ["law_misses_badly"]


def test_one_protocol_far_below_its_own_chance_is_doubted():
    with pytest.warns(sb.FitWarning) as caught:  # A third would be chance in a triangle test.
        sb.Model(MIXED, A.assign(correct=[31, 30, 46])).fit("ml")
    assert any(
        "duo-trio: 30 correct of 90 is far below chance (50%)" in str(w.message) for w in caught
    )


# ---- Assessors ----


def test_each_assessor_has_one_d_prime_from_all_their_trials():
    rows = [(f"p{k}", p, 1.5, 20) for k in range(5) for p in ("Triangle", "Duo-trio", "2-AFC")]
    table = simulated(rows)[:-2]  # The last did triangles alone.
    found = sb.Model(MIXED, table, subject=False).fit("ml").assessors("x")
    expected = [best(part)[0] for _, part in table.groupby("x")]
    assert found["estimate"].tolist() == pytest.approx(expected, abs=1e-4)
    exact, last = stats.binomtest(table["correct"].iloc[-1], 20, 1 / 3, "greater"), found.iloc[-1]
    assert last["p_value"] == pytest.approx(exact.pvalue)
    upper = stats.binomtest(exact.k, 20).proportion_ci().high
    assert pc("triangle", last["upper"]) == pytest.approx(upper, abs=1e-6)


def test_an_easier_protocol_makes_nobody_stand_out():
    rows = [(k, "2-AFC" if k == 0 else "Triangle", 1.5, 400) for k in range(10)]
    found = sb.Model(MIXED, simulated(rows), subject=False).fit("ml").assessors("x")
    assert set(found["finding"]) == {"discriminates"}
    assert found["p_outlier"].notna().all()


def test_half_right_is_guessing_in_one_protocol_and_not_in_another():
    table = {"who": [*"ab"], "Protocol": ["2afc", "triangle"], "correct": 100, "total": 200}
    with pytest.warns(sb.FitWarning, match="disagree"):
        fit = sb.Model(MIXED, table, subject=False).fit("ml")
    assert fit.assessors("who")["discriminates"].tolist() == [False, True]


def test_the_control_chart_finds_who_began_to_guess(year):
    found = year.assessors(over="quarter")
    failing = found.loc[~found["discriminates"], ["assessor", "quarter"]]
    assert failing.to_numpy().tolist() == [["S07", "Q3"], ["S07", "Q4"]]
    assert found["trials"].sum() == sb.example("lab_year")["total"].sum()
    panels = year.plot("assessors", over="quarter")
    own = [line.get_ydata()[0] for line in panels[6].lines if line.get_gid() == "own"]
    assert own == pytest.approx(found["estimate"][24:28].tolist())
    assert "names the people" in refusal(year.assessors, over="assessor")


@pytest.mark.parametrize(
    "periods",
    [
        ["Nov 2025", "December 2025", "Jan 2026"],
        ["week 2", "week 9", "week 10"],
        pd.to_datetime(["2025-12-01", "2026-01-01", "2026-02-01"]).tolist(),
    ],
)
def test_periods_come_in_order_of_time_in_any_task(periods):
    rows = [(who, when, 12, 20) for who in "abc" for when in periods[::-1]]
    table = pd.DataFrame(rows, columns=["who", "when", "correct", "total"]).drop(index=2)
    fit = sb.Model(TRIANGLE, table, subject=False).fit("ml")
    found = fit.assessors("who", over="when")
    assert found["when"].tolist() == [*periods[1:], *periods, *periods]
    first = fit.plot("assessors", by="who", over="when")[0]
    assert [line.get_xdata()[0] for line in first.lines if line.get_gid() == "own"] == [1, 2]


def test_the_plots_have_each_protocols_chance_and_one_latent_picture(year):
    (marks,) = (each for each in year.plot().collections if each.get_gid() == "chance")
    assert [each[0, 0] for each in marks.get_segments()] == pytest.approx([1 / 2] * 2 + [1 / 3] * 2)
    assert np.size(year.plot("latent")) == 1


# ---- Reading the column ----


@pytest.mark.parametrize(
    ("cell", "name"),
    {
        " Triangle ": "triangle",
        "Triangular test": "triangle",
        "duo–trio": "duotrio",
        "3-AFC": "3afc",
        "25-AFC": "25afc",
        "Two-alternative forced choice": "2afc",
        "unspecified tetrad": "tetrad",
        "Tetrad (specified)": "specified_tetrad",
        "2-out-of-5": "twofive",
        "Double triangle test": "double_triangle",
        "2-3 AFC": None,
        "two three AFC": None,
        "triangle 2": None,
        "paired preference": None,
        "test": None,
        3: None,
    }.items(),
)
def test_spellings(cell, name):
    assert getattr(read_protocol(cell), "name", None) == name


@pytest.mark.parametrize(
    ("cell", "said"), [("tetard", "Did you mean 'tetrad'"), ("", "is empty"), ("1-AFC", "'1-AFC'")]
)
def test_an_unknown_protocol_is_refused_by_its_row(cell, said, tmp_path):
    TABLE.replace("duo-trio", cell).to_csv(tmp_path / "year.csv", index=False)
    message = refusal(sb.Model, MIXED, tmp_path / "year.csv")
    assert "line 3 of" in message
    assert said in message


def test_a_row_without_an_answer_needs_no_protocol():
    table = pd.concat([A, pd.DataFrame({"Protocol": ["ranking"], "total": 90})], ignore_index=True)
    assert sb.Model(MIXED, table).fit("ml").loglik == pytest.approx(best(A)[1], abs=1e-6)


@pytest.mark.parametrize(
    "call",
    [
        lambda name: sb.Model(sb.ForcedChoice(name, **COUNTS), A),
        lambda name: sb.fit_each(sb.BetaBinomial(name, **COUNTS), TABLE, "product"),
        lambda name: sb.probabilities(sb.ForcedChoice(name), d_prime=1),
        lambda name: sb.simulate_power(sb.ForcedChoice(name), d_prime=1, n=30),
        lambda name: sb.betabin([3, 4], 6, name),
        lambda name: sb.discrim_panel(A, name),
    ],
)
def test_a_mistyped_protocol_gets_the_right_one(call):
    assert "There is no protocol called 'triangel'. Did you mean 'triangle'?" in refusal(
        call, "triangel"
    )


def test_a_column_of_one_protocol_is_that_protocol():
    table = TABLE.iloc[[0, 3]]
    found = sb.Model(MIXED, table, "product").fit("ml").verdict(pd0=0.3)["p_value"]
    assert found.tolist() == pytest.approx(stats.binom.cdf([45, 33], 90, 1 / 3 + 0.2))
    assert sb.Model(sb.BetaBinomial("Protocol", **COUNTS), table).design.family.chance == 1 / 3


def test_the_beta_binomial_takes_one_protocol_at_a_time():
    assert "`forced_choice`" in refusal(sb.Model, sb.BetaBinomial("Protocol", **COUNTS), TABLE)
    assert "one protocol at a time" in refusal(sb.discrim_panel, sb.example("lab_year"), "protocol")


@pytest.mark.parametrize(
    "call",
    [
        lambda **more: sb.Model(TRIANGLE, TABLE, "product", **more),
        lambda **more: sb.Model(sb.BetaBinomial("triangle", **COUNTS), TABLE, **more),
        lambda **more: sb.fit_each(TRIANGLE, TABLE, "product", **more),
        lambda **more: sb.discrim_panel(TABLE, "triangle", **more),
    ],
)
def test_several_protocols_are_never_analysed_as_one(call):
    message = refusal(call)
    assert "Column 'Protocol' names several protocols" in message
    (where,) = advice_in(message, "where")
    assert len(sb.read_table(TABLE, where=where)) == 2
    call(where=where)


def test_a_column_of_another_protocol_is_refused():
    assert "Give '2afc'" in refusal(sb.Model, TRIANGLE, TABLE, where="Protocol == 2-AFC")
    fit = sb.Model(TRIANGLE, A[:1]).fit("ml")
    assert "says 'tetrad'" in refusal(fit.predict, {"Protocol": ["tetrad"]})


@pytest.mark.parametrize(
    ("protocol", "heading", "cells"),
    [
        ("triangle", "Protocol", ["Triangle", "triangle test"]),
        ("triangle", "Protocol", ["Triangle", "oddity"]),
        ("triangle", "test", ["Triangle 1", "Triangle 2"]),
        ("triangle", "method", ["sip", "sniff"]),
        ("2afc", "shape", ["triangle", "square"]),
        ("abx_independent", "task", ["ABX", "ABX"]),
        ("double_triangle", "Protocol", ["Triangle", "Triangle"]),
    ],
)
def test_a_column_that_agrees_or_is_unrelated_passes(protocol, heading, cells):
    table = {heading: cells, "correct": [20, 21], "total": 30}
    assert not sb.Model(sb.ForcedChoice(protocol, **COUNTS), table).design.doubts


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("session", ["Triangle 1", "Tetrad 2"]), ("Test type", ["triangle", "paired comparison"])],
)
def test_a_column_that_suggests_several_is_doubted(heading, cells):
    table = {heading: cells, "correct": [20, 21], "total": 30}
    with pytest.warns(sb.FitWarning, match="every row was analysed as triangle"):
        sb.Model(TRIANGLE, table).fit("ml")


def test_the_commands(command, tmp_path):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    columns, expected = "t.csv --response correct --trials total", best(A)[0]
    assert "several protocols" in command(f"fit triangle {columns}").err
    assert "several protocols" in command("discrim triangle t.csv").err
    assert "`forced_choice`" in command(f"fit triangle {columns} --protocol Protocol").err
    assert command("discrim Protocol t.csv --d-prime0 1 --out out --brief").status == 0
    assert "own protocol" in (tmp_path / "out" / "report.html").read_text("utf-8")
    again = command("run out/analysis.toml --out again --json")
    assert again.estimate("d_prime[product=A]") == pytest.approx(expected, abs=1e-5)
