"""Rankings, against independent fits, SciPy's Friedman test, `Pairs` and the decision rule."""

import json
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import senspy_bayes as sb
from senspy_bayes.cli import main
from senspy_bayes.engines.sample.accelerator import checked_density
from senspy_bayes.engines.sample.pilot import run_pilot
from senspy_bayes.estimates.rank_sums import rank_sums
from tests.families.scaling.ballots import PRODUCTS, VALUES, long, of_long, of_wide, wide
from tests.helpers import CASES, refusal, study, study_reference
from tests.pymc_support import assert_same_density

NOISES = [("normal", "own_thurstone", "d_prime"), ("gumbel", "plackett_luce", "scale")]


def assert_matches(fit, expected, key):
    found = fit.estimates("d_prime")[1:]
    np.testing.assert_allclose(found["estimate"], expected[key], atol=2e-5)
    np.testing.assert_allclose(found["sd"], expected["se"], rtol=1e-3)
    assert fit.loglik == pytest.approx(expected["logLik"], abs=1e-5)


@pytest.mark.parametrize(("noise", "peer", "key"), NOISES)
def test_the_tartness_of_four_dressings(noise, peer, key):
    family = sb.Ranks(response=list("abcd"), count="freq", noise=noise)
    fit = sb.Model(family, study("rank_tartness.csv")).fit("ml")
    assert_matches(fit, study_reference("rankings")["tartness"][peer], key)


@pytest.mark.parametrize(("noise", "peer", "key"), NOISES)
def test_the_best_and_worst_of_three_beans(noise, peer, key):
    beans = pd.read_csv(study("rank_beans.csv")).reset_index(names="farm")
    table = beans.melt(["farm", "best", "worst", "season"], var_name="plot", value_name="variety")
    plot = table.pop("plot").str[-1].str.upper()
    table["rank"] = np.select([plot == table.pop("best"), plot == table.pop("worst")], [1, 3], 2)
    family = sb.Ranks(product="variety", response="rank", ballot="farm", noise=noise)
    fit = sb.Model(family, table, subject=False).fit("ml")
    assert fit.design.items.labels == study_reference("rankings")["beans"]["products"]
    assert_matches(fit, study_reference("rankings")["beans"][peer], key)


@pytest.mark.parametrize(("ours", "theirs"), [("normal", "normal"), ("gumbel", "logistic")])
def test_ballots_of_two_are_paired_comparisons_even_with_peoples_scales(ours, theirs):
    rng, rows = np.random.default_rng(0), []
    for person, own in enumerate(rng.normal([0, 0.5, 1], 0.8, (10, 3))):
        for visit, (a, b) in enumerate(list(combinations(range(3), 2)) * 4):
            rows.append(
                (person, visit, "ABC"[a], "ABC"[b], rng.normal(own[a]) > rng.normal(own[b]))
            )
    pairs = pd.DataFrame(rows, columns=["consumer", "visit", "a", "b", "a_won"])
    table = pairs.melt(["consumer", "visit", "a_won"], value_name="soup")
    table["rank"] = np.where(table.pop("a_won") == (table.pop("variable") == "a"), 1, 2)
    family = sb.Pairs(first="a", second="b", response="a_won", levels=[True, False], noise=theirs)
    expected = sb.Model(family, pairs).fit("ml", quadrature=3)
    found = of_long(table, noise=ours).fit("ml", quadrature=3)
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-5)
    columns = ["estimate", "sd"]
    np.testing.assert_allclose(found.summary()[columns], expected.summary()[columns], atol=2e-3)
    # So few nodes leave jumps in the likelihood, which must not cost an interval its end.
    assert np.isfinite(expected.summary()[["lower", "upper"]].to_numpy(float)).all()


def with_every_kind_of_tie(people=2):
    kinds = [range(1, 8), [1, 2, 2, 4, 5, 6, 7], [1, 2, 3, 4, 5, 6, 6], [1, 2, 3, 3, 3, 3, 3]]
    kinds += [[1, 2, 2, 2, 2, 2, 7], [1, 2, 3, *[np.nan] * 4], [1] * 7]
    rng = np.random.default_rng(0)
    rows = [rng.permutation(list(kind)) for kind in kinds for _ in range(people)]
    return pd.DataFrame(rows, columns=list("ABCDEFG")).assign(consumer=[*range(people)] * 7)


@pytest.mark.parametrize("noise", [pytest.param("normal", marks=pytest.mark.slow), "gumbel"])
def test_the_compiled_density_is_numpys_with_every_kind_of_tie(noise):
    design = of_wide(with_every_kind_of_tie(), subject="consumer", noise=noise).design
    checked_density(design, run_pilot(design))


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["normal", "gumbel"])
def test_pymc_has_the_same_density_with_every_kind_of_tie(noise):
    assert_same_density(of_wide(with_every_kind_of_tie(), subject="consumer", noise=noise))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
@pytest.mark.parametrize("kept", [[1, 10], [1, 2, 3], range(1, 11)], ids=str)
def test_ten_products_are_sampled_by_the_compiled_code(kept):
    values = np.linspace(0, 2, 10)
    table = wide(60, values).drop(columns=["consumer", "visit"])
    model = of_wide(table.where(table.isin(kept)), blank="middle" if len(kept) == 2 else "last")
    fit = model.fit(seed=1, chains=1, draws=150, tune=150)
    assert "sampled_through_pymc" not in [each.kind for each in fit.notes]
    found = fit.estimates("d_prime")
    assert (abs(found["estimate"] - values) <= 3.5 * found["sd"]).all()


def test_probabilities_by_hand_sum_to_one():
    found = sb.probabilities(sb.Ranks(), list(permutations(range(4))), d_prime=[0, 1, -1, 0.3])
    assert found[:, 1].sum() == pytest.approx(1, abs=1e-8)
    assert "different items" in refusal(sb.probabilities, sb.Ranks(), [0, 0], d_prime=[0, 1])


def test_predictions_are_of_new_ballots_with_any_ties():
    fit = of_wide(wide()).fit("ml")
    firsts = pd.DataFrame(2 - np.eye(5), columns=PRODUCTS)
    found = fit.predict(firsts)
    assert found["order"].iloc[2] == "C > A = B = D = E"
    assert found["estimate"].sum() == pytest.approx(1, abs=1e-7)


def test_a_product_that_always_wins_is_unbounded_and_leaves_the_others():
    table = wide(values=[0, 0.5, 50, -0.5])
    with pytest.warns(sb.FitWarning, match="unbounded"):
        fit = of_wide(table).fit("ml")
    rest = of_wide(table[list("ABD")] - 1).fit("ml").estimates("d_prime")["estimate"]
    found = fit.estimates("d_prime")["estimate"]
    np.testing.assert_allclose(found, np.insert(rest.to_numpy(), 2, np.inf), atol=1e-5)


def test_only_ample_rankings_go_without_a_profile():
    table = wide(500, values=[0, 0.3, 0.6])
    ample, fewer = (of_wide(t).design.parameters[0].profiled for t in (table, table[:100]))
    assert (ample, fewer) == (False, True)


def test_formulas_give_a_scale_by_session_or_along_a_number():
    sessions = [wide(150, v, seed=k).assign(visit=k) for k, v in enumerate((VALUES, -VALUES))]
    fit = of_wide(pd.concat(sessions), "C(visit)", subject=False).fit("ml")
    alone = sb.fit_each(fit.specification.family, pd.concat(sessions), by="visit", subject=False)
    assert fit.loglik == pytest.approx(alone["loglik"].sum())
    assert fit.anova()["p_value"].iloc[1] < 1e-6
    assert fit.friedman()["ballots"].tolist() == [150, 150]
    table = long(wide(200, 0.5 * np.log([1, 2, 4, 8])))
    table["soup"] = table["soup"].map(dict(zip("ABCD", [1, 2, 4, 8], strict=True)))
    slope = of_long(table, "log(item)").fit("ml").summary().loc["d_prime: log(item)"]
    assert abs(slope["estimate"] - 0.5) < 3 * slope["sd"]
    assert "no law" in refusal(of_long, table, "= power(item, unit, exponent)")


def test_a_scale_for_each_person_needs_replicates():
    assert of_long(long(wide())).formulas == {"d_prime": "item"}
    assert "From one ballot" in refusal(of_long, long(wide()), subject="consumer")
    fit = of_wide(wide(30, VALUES[:3], replicates=5, taste=1.2)).fit("ml")
    found = fit.summary().loc["sd(d_prime | consumer)"]
    assert abs(found["estimate"] - 1.2) < 3 * found["sd"]


def test_pooling_people_or_sessions_that_differ_is_doubted():
    def kinds(taste):
        table = wide(12, replicates=6, taste=taste).rename(columns={"consumer": "booth"})
        return [each.kind for each in of_wide(table).notes]

    assert "pooled_answers_differ" in kinds(1.5)
    assert "pooled_answers_differ" not in kinds(0)


@pytest.mark.parametrize("tied", [False, True])
def test_rank_sums_and_friedmans_test_are_scipys(tied):
    table = wide()[PRODUCTS]
    table = (table // 2).rank(axis=1, method="min") if tied else table
    fit, expected = of_wide(table).fit("ml"), stats.friedmanchisquare(*table.T.to_numpy())
    found = fit.friedman().iloc[0]
    assert (found["statistic"], found["p_value"]) == pytest.approx(tuple(expected))
    np.testing.assert_allclose(fit.rank_sums()["rank_sum"], table.rank(axis=1).sum())
    assert f"χ²(4) = {expected.statistic:.2f}" in str(fit)
    assert ("corrected for ties" in str(fit)) == tied


def test_copies_of_a_persons_ballot_add_nothing_to_friedmans_test():
    once, thrice = (rank_sums(of_wide(pd.concat([wide(12)] * n)).design).tests for n in (1, 3))
    assert thrice["statistic"].item() == pytest.approx(once["statistic"].item())


def test_an_incomplete_design_has_no_rank_sums():
    table = wide()
    table.loc[0, PRODUCTS] = [1, 2, 3, 4, np.nan]
    fit = of_wide(table).fit("ml")
    assert "every product on every ballot" in refusal(fit.friedman)
    assert "Friedman" not in str(fit)


def test_both_reports_have_the_rank_sums(tmp_path):
    fit = of_wide(wide()).fit("ml")
    for brief in (False, True):
        fit.report(tmp_path / "page.html", brief=brief)
        page = (tmp_path / "page.html").read_text()
        assert f"{fit.friedman()['statistic'].item():.2f}" in page
        assert f">{fit.rank_sums()['rank_sum'].min():g}<" in page


def test_the_command_reads_a_row_for_each_product(tmp_path, capsys):
    table = long(wide(replicates=2))
    table.assign(rank=table["rank"].where(table["rank"] < 3)).to_csv(
        tmp_path / "t.csv", index=False
    )
    options = "--product soup --response rank --ballot consumer,visit --subject none --method ml"
    words = ["fit", "ranks", str(tmp_path / "t.csv"), *options.split(), "--no-crosscheck", "--json"]
    assert main(words) != 0
    assert "--blank last" in capsys.readouterr().err
    assert main([*words, "--blank", "last"]) == 0
    assert json.loads(capsys.readouterr().out)["friedman"][0]["ballots"] == 80


def test_the_deviance_is_that_of_all_the_orders():
    table = wide(200, VALUES[:3])
    fit = of_wide(table).fit("ml")
    found = fit.goodness_of_fit()
    seen = fit.design.cells.trials
    expected = 2 * seen @ np.log(seen / (200 * fit.predict()["estimate"]))
    assert (found.deviance, found.df) == (pytest.approx(expected), 3)
    assert of_wide(wide()).fit("ml").goodness_of_fit() is None


def test_the_check_passes_sound_rankings_and_finds_a_product_that_divides_people():
    assert of_wide(wide(100)).fit("ml", seed=1).check().ok
    camps = [wide(50, [0, 0.3, side, -0.3, 0], seed=k) for k, side in enumerate((-2.5, 2.5))]
    check = of_wide(pd.concat(camps), subject=False).fit("ml", seed=1).check()
    (worst,) = (each for each in check.sentences if each.kind == "ranks_misfit")
    assert (check.model_at_fault, worst.values["item"]) == (True, "C")


def test_the_check_finds_circular_preferences():
    table = pd.DataFrame([[1, 2, 3], [3, 1, 2], [2, 3, 1]] * 20, columns=list("ABC"))
    check = of_wide(table).fit("ml", seed=1).check()
    assert "one_scale_misfits" in [each.kind for each in check.sentences]
    assert sorted(check.pairs["observed"]) == pytest.approx([1 / 3, 1 / 3, 2 / 3])


def test_the_check_names_someone_who_ranked_backwards():
    table = wide(20, np.linspace(0, 3, 5), replicates=2)
    table.loc[table["consumer"] == 7, PRODUCTS] = 6 - table[PRODUCTS]
    check = of_wide(table, subject=False).fit("ml", seed=1).check("consumer")
    assert check.flagged == ["7"]
    assert check.subjects["reason"].iloc[7] == "ranks against the panel"


def test_fits_of_other_ballots_are_not_compared():
    fits = {str(seed): of_wide(wide(seed=seed)).fit("ml") for seed in (0, 1)}
    assert "different data" in refusal(sb.compare, fits)
    fits["1"] = of_wide(wide(), noise="gumbel").fit("ml")
    assert len(sb.compare(fits)) == 2


def test_the_bootstrap_and_a_plan_simulate_new_orders():
    fit = of_wide(wide(40, VALUES[:3])).fit("ml")
    found = fit.estimates("d_prime")[1:]
    drawn = fit.bootstrap(60, seed=1, progress=False).draws("d_prime").std()[1:]
    np.testing.assert_allclose(drawn, found["sd"], rtol=0.3)
    options = {"method": "ml", "n_sim": 4, "seed": 1, "progress": False}
    plan = sb.design_analysis(fit, subjects=160, trials=1, **options)
    np.testing.assert_allclose(plan["width"][1:], (found["upper"] - found["lower"]) / 2, rtol=0.1)
    assert "trials=1" in refusal(sb.design_analysis, fit, subjects=20, trials=2, **options)


def test_pairs_refuses_rankings_that_were_split_up():
    family = sb.Pairs(first="first", second="second", response="winner")
    table = pd.read_csv(CASES / "rank_as_pairs.csv")
    for subject in ("Consumer", None):
        assert "`Ranks`" in refusal(sb.Model, family, table, subject=subject)
    assert "`Ranks`" in refusal(sb.fit_each, family, table.assign(site="north"), "site")
    twice = table.assign(visit=table["Consumer"] % 2, Consumer=table["Consumer"] // 2)
    assert "'visit'" in refusal(sb.Model, family, twice)
    for on_purpose in ({"subject": False}, {"formulas": "item + (1 | Consumer)"}):
        assert sb.Model(family, table, **on_purpose).notes[0].kind == "rankings_as_pairs"
    wins = pd.crosstab(table["Consumer"], table["winner"])
    found = of_wide(wins.rank(axis=1, ascending=False)).fit("ml").estimates("d_prime").iloc[-1]
    assert found["lower"] < 0.9 < found["upper"]


@pytest.mark.parametrize(("people", "step"), [(30, 0.3), (8, 6.0)], ids=["circles", "foregone"])
def test_pairs_takes_comparisons_that_were_made_one_by_one(people, step):
    rng = np.random.default_rng(0)
    rows = [
        (person, a, b, a if rng.normal(step * a) > rng.normal(step * b) else b)
        for person in range(people)
        for a, b in combinations(range(3, 7), 2)
    ]
    table = pd.DataFrame(rows, columns=["consumer", "a", "b", "won"])
    sb.Model(sb.Pairs(first="a", second="b", response="won"), table)
