import warnings

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import senspy_bayes as sb
from tests.examples import pooled
from tests.helpers import ROOT, study

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:arviz")  # Its own use of xarray.
FAMILY = sb.YesNo(stimulus="old", response="said")


@pytest.fixture(scope="module")
def table():
    """Simulated trials of six people, in no order."""
    rng = np.random.default_rng(1)
    who, old = rng.integers(6, size=300), rng.integers(2, size=300)
    said = rng.random(300) < stats.norm.cdf((old - 0.5) * (0.5 + who / 3) - who % 2 / 2)
    return pd.DataFrame({"who": [f"P{i}" for i in who], "old": old, "said": said.astype(int)})


@pytest.fixture(scope="module")
def fits(table):
    return {s: sb.Model(FAMILY, table, subject=s).fit(seed=1) for s in ("who", None)}


def test_it_has_the_groups_of_the_schema(fits):
    idata = fits["who"].idata
    assert set(idata.children) == {
        *("posterior", "sample_stats", "observed_data", "constant_data", "log_likelihood"),
        *("log_prior", "prior", "prior_predictive", "posterior_predictive"),
    }
    assert idata["posterior_predictive"]["answers"].dims == ("chain", "draw", "cell", "answer")
    assert set(idata["prior"].data_vars) == set(idata["posterior"].data_vars)
    assert stats.kstest(idata["prior"]["d_prime"][0], stats.norm(0, 2.5).cdf).pvalue > 0.01


def test_the_log_likelihood_is_each_trials_own_in_the_order_of_the_table(fits, table):
    posterior = fits[None].idata["posterior"]
    d, c = (posterior[name].to_numpy()[..., None] for name in ("d_prime", "criterion"))
    yes = stats.norm.cdf((table["old"].to_numpy() - 0.5) * d - c)
    found = fits[None].idata["log_likelihood"]["answers"]
    assert found.dims == ("chain", "draw", "trial")
    np.testing.assert_allclose(found, stats.bernoulli.logpmf(table["said"], yes))


def test_any_part_of_a_lazy_variable_is_that_part_of_the_whole(fits):
    tree = fits["who"].to_idata()
    for group in ("log_likelihood", "posterior_predictive"):
        answers = tree[group]["answers"]
        whole = answers.to_numpy()
        for key in [
            (2, 7, 5),
            (slice(1, 3), slice(None, None, -7), -1),
            ([3, 0], 900, slice(4, 4)),
        ]:
            np.testing.assert_array_equal(answers[key], whole[key])


def test_arviz_compares_as_we_do(fits):
    named = {"by subject": fits["who"], "pooled": fits[None]}
    theirs, ours = (
        az.compare({k: f.idata for k, f in named.items()}, round_to="none"),
        sb.compare(named),
    )
    assert list(theirs.index) == list(ours.index)
    for column in ("elpd", "se", "elpd_diff", "dse", "p"):
        np.testing.assert_allclose(theirs[column], ours[column], atol=0.05)


def test_units_add_up(fits, table):
    by_trial, by_cell, by_person = (fits[None].to_idata(u) for u in ("trial", "cell", "WHO"))
    np.testing.assert_array_equal(by_trial["observed_data"]["answers"], table["said"])
    np.testing.assert_array_equal(
        by_person["observed_data"]["answers"], pd.crosstab(table["who"], table["said"])
    )
    trials = by_trial["log_likelihood"]["answers"].assign_coords(
        who=("trial", table["who"].tolist())
    )
    np.testing.assert_allclose(by_person["log_likelihood"]["answers"], trials.groupby("who").sum())
    np.testing.assert_allclose(
        by_cell["log_likelihood"]["answers"].sum("cell"), trials.sum("trial")
    )
    shares = by_trial["posterior_predictive"]["answers"].mean(("chain", "draw")).to_numpy()
    observed = table.groupby("old")["said"].transform("mean")
    np.testing.assert_allclose(shares, observed, atol=0.04)


def test_a_trial_in_an_overdispersed_block_is_given_the_rest_of_it():
    fit = sb.betabin([1, 7, 4], 8, "2afc", corrected=False, method="bayes", seed=1)["fit"]
    assert fit.idata["log_likelihood"]["answers"].dims == ("chain", "draw", "cell")
    mu, gamma = (fit.idata["posterior"][name].to_numpy() for name in ("mu", "gamma"))
    size = 1 / gamma - 1
    # The first assessor's first wrong answer, given one right and six wrong ones.
    expected = ((1 - mu) * size + 6) / (size + 7)
    np.testing.assert_allclose(
        np.exp(fit.to_idata()["log_likelihood"]["answers"][..., 0]), expected
    )


def test_it_is_there_at_any_size():
    counts = {"old": [0, 1], "no": [7 * 10**8, 3 * 10**8], "yes": [3 * 10**8, 7 * 10**8]}
    fit = sb.Model(sb.YesNo(stimulus="old", response=["no", "yes"]), counts).fit(seed=1)
    answers = fit.idata["log_likelihood"]["answers"]
    assert answers.shape == (4, 1000, 2 * 10**9)
    np.testing.assert_allclose(answers[:, :, -1], np.log(0.7), atol=1e-3)


def test_a_curve_of_distinct_stimuli_has_a_log_likelihood():
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    result = sb.psychometric(x, rng.logistic(size=600) < 2 * x, method="bayes", seed=1)
    assert result["idata"]["log_likelihood"]["answers"].shape == (4, 1000, 600)


def test_an_ml_fit_holds_its_estimate_under_every_free_name():
    posterior = pooled("dod").fit("ml").idata["posterior"]
    np.testing.assert_allclose(posterior["tpar"].cumsum("tpar level"), posterior["tau"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plot", "unit"),
    [
        ("plot_ppc_rootogram", "cell"),
        ("plot_ppc_interval", "cell"),
        ("plot_ppc_rootogram", "trial"),
        ("plot_prior_posterior", None),
        ("plot_ppc_pava", "trial"),
        ("plot_loo_pit", "trial"),
    ],
)
def test_arviz_draws_it(fits, plot, unit):
    tree = fits["who"].to_idata(unit) if unit else fits["who"].idata
    tree = tree.sel(answer="yes") if unit == "cell" else tree
    options = {"var_names": ["d_prime", "criterion"]} if "prior" in plot else {}
    figure = getattr(az, plot)(tree, **options).viz["figure"].item()
    assert any(ax.has_data() for ax in figure.axes)


def test_arviz_reads_the_trials_of_a_saved_file_which_stays_small(fits, tmp_path):
    fit = fits["who"]
    fit.save(tmp_path / "fit.nc")
    with az.from_netcdf(tmp_path / "fit.nc") as tree:
        saved = tree["log_likelihood"]["answers"].load().sortby("trial")
    np.testing.assert_array_equal(saved, fit.idata["log_likelihood"]["answers"])
    assert (tmp_path / "fit.nc").stat().st_size < saved.nbytes / 2


@pytest.mark.parametrize("name", ["yesno", "dod", "psychometric", "paired"])
def test_fits_saved_by_the_first_release_have_it_all(name):
    fit = sb.load(ROOT / "tests" / "saved_fits" / f"v1_{name}.nc")
    free = {variable.name for variable in fit.model.pymc_model.free_RVs}
    assert free <= set(fit.idata["posterior"].data_vars)
    assert fit.idata["log_likelihood"].sizes["trial"] == fit.design.cells.trials.sum()
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):  # They are short runs.
        again = fit.model.from_trace(fit.idata)
    pd.testing.assert_frame_equal(again.summary(), fit.summary(), rtol=1e-4)


@pytest.mark.slow
def test_a_real_study_leaves_out_single_trials():
    family = sb.YesNo(stimulus="isold", response="sayold")
    fit = sb.Model(family, study("yesno_confcontr.csv"), subject="subno").fit(seed=1)
    loo = az.loo(fit.idata, pointwise=True)
    assert (loo.elpd, loo.se) == pytest.approx((-1853, 23), abs=1.5)
    assert (loo.pareto_k < loo.good_k).all()


@pytest.mark.parametrize("name", ["sample", "group", "label", "summary", "variable", ".", "model"])
def test_a_predictor_may_have_a_name_that_arviz_or_netcdf_takes(name, tmp_path):
    table = {name: ["a", "b"], "k": [60, 80], "n": [100, 100]}
    model = sb.Model(sb.ForcedChoice("2afc", response="k", trials="n"), table, f"`{name}`")
    fit = model.fit(engine="numpy", seed=1)
    assert len(az.summary(fit.idata, var_names="d_prime")) == 2
    assert az.extract(fit.idata, var_names="d_prime").size == 8000
    assert len(fit.to_idata(name)["observed_data"]["answers"]) == 2
    fit.save(tmp_path / "fit.nc")
    assert sb.load(tmp_path / "fit.nc").estimates("pc")[name].tolist() == ["a", "b"]


@pytest.mark.parametrize("total", [10**9, 10**7])
def test_too_many_trials_for_arviz_are_refused_before_memory_runs_out(total):
    fit = sb.discrim(total // 2, total, "triangle", method="bayes", engine="numpy", seed=1)["fit"]
    with pytest.raises(sb.DataError, match=r"sb\.compare"):
        az.loo(fit.idata)
    assert fit.idata["log_likelihood"]["answers"][0, 0, -1] == pytest.approx(np.log(0.5), abs=1e-2)


def test_idata_does_without_the_lazy_arrays_of_xarray(monkeypatch):
    fit = sb.discrim(15, 30, "triangle", method="bayes", engine="numpy", seed=1)["fit"]
    expected = fit.to_idata("cell")["log_likelihood"]["answers"].to_numpy()
    monkeypatch.delattr("xarray.core.indexing.explicit_indexing_adapter")
    np.testing.assert_array_equal(fit.to_idata("cell")["log_likelihood"]["answers"], expected)
