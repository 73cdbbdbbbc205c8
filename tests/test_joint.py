"""Joint fits of simulated tasks, against the truth and against the separate fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr

import senspy_bayes as sb
from senspy_bayes.fitting import joint as fitting
from tests.helpers import refusal
from tests.joint_studies import abilities, memory, named, taste
from tests.reading import faults_in

MAIN = "cor(memory::d_prime, taste::d_prime)"


def study(correlation):
    """Of 60 people, 5 only remember and 5 only taste. Their numbers are text in one table."""
    first, second = abilities(60, correlation)
    order = np.random.default_rng(0).permutation(np.arange(5, 60))
    labels = [*map(str, order[:-1]), "guest"]
    shuffled = taste(pd.Categorical(labels, labels), second[order])
    assert shuffled.design.groupings[0].labels == labels
    return {"memory": memory(np.arange(55), first[:55]), "taste": shuffled}


@pytest.fixture(scope="module")
def both():
    return sb.fit_jointly(study(0.8), seed=1, progress=False)


@pytest.mark.slow
def test_a_true_correlation_is_recovered(both):
    found = both.summary()
    assert both.status == "ok"
    assert found.loc[MAIN, "estimate"] == pytest.approx(0.8, abs=0.1)
    assert 0.5 < found.loc[MAIN, "lower"] < 0.8 < found.loc[MAIN, "upper"]
    assert found["lower"].iloc[1] < 0 < found["upper"].iloc[1]
    assert "49 people did both memory and taste; 6 did only memory" in repr(both)
    assert not faults_in(repr(both))
    assert "<table" in both._repr_html_()


@pytest.mark.slow
def test_independent_tasks_agree_with_their_separate_fits():
    both = sb.fit_jointly(models := study(0.0), seed=1, progress=False)
    assert abs(both.summary().loc[MAIN, "estimate"]) < 0.2
    for name, model in models.items():
        alone, linked = model.fit(seed=2, progress=False).summary(), both[name].summary()
        assert (abs(linked["estimate"] - alone["estimate"]) < 0.2 * alone["sd"]).all()
        np.testing.assert_allclose(linked["sd"], alone["sd"], rtol=0.1)


@pytest.mark.slow
def test_a_task_is_a_fit_that_refuses_what_would_ignore_the_link(both, tmp_path):
    both["memory"].save(tmp_path / "memory.nc")
    fit = sb.load(tmp_path / "memory.nc")
    assert fit.summary().equals(both["memory"].summary())
    assert len(fit.predict()) == 110
    fit.report(tmp_path / "memory.html")
    assert "fitted jointly" in (tmp_path / "memory.html").read_text("utf-8")
    refused = fit.bayes_factor, fit.anova, fit.sensitivity, lambda: sb.compare({"a": fit, "b": fit})
    for ask in refused:
        with pytest.raises(sb.DataError, match=r"fitted jointly.*fit the task alone"):
            ask()


@pytest.mark.slow
def test_the_whole_can_be_kept_as_a_trace_or_a_pickle(both, tmp_path):
    both.idata.to_netcdf(tmp_path / "both.nc")
    again = sb.JointModel(study(0.8)).from_trace(xr.load_datatree(tmp_path / "both.nc"))
    for other in (again, pickle.loads(pickle.dumps(both))):
        np.testing.assert_allclose(other.summary(), both.summary(), rtol=1e-6)
    assert both.idata.posterior["taste::effect(d_prime | judge)"].dims[-1] == "taste::judge"
    assert again["taste"].extension == "joint_trace"


def made_up_trace(models, partials):
    """Return the tasks' separate posteriors as one trace, linked by some partial correlations."""
    traces = {name: model.fit(seed=1, progress=False).idata for name, model in models.items()}

    def group(name):
        parts = ((task, trace[name].to_dataset()) for task, trace in traces.items())
        renamed = (
            data.rename({n: f"{task}::{n}" for n in data.variables if n not in ("chain", "draw")})
            for task, data in parts
        )
        return xr.merge(renamed, compat="override", join="exact", combine_attrs="drop")

    posterior = group("posterior")
    posterior["partial cor(across tasks)"] = ("chain", "draw", "pair"), partials
    posterior.coords["pair"] = [f"memory::{p}, taste::d_prime" for p in ("d_prime", "criterion")]
    stats = traces["taste"]["sample_stats"].to_dataset()
    stats = stats.assign(diverging=stats["diverging"] & False)
    groups = {"posterior": posterior, "observed_data": group("observed_data")}
    return xr.DataTree.from_dict({**groups, "sample_stats": stats})


@pytest.fixture(scope="module")
def linked():
    partials = np.random.default_rng(0).normal([0.7, -0.3], 0.02, (4, 1000, 2))
    return sb.JointModel(models := study(0.8)).from_trace(made_up_trace(models, partials))


def test_parameters_of_two_tasks_have_the_correlation_of_their_effects(linked):
    limits = ["estimate", "lower", "upper"]
    for name in ("memory::d_prime", "memory::criterion"):
        expected = linked.summary().loc[f"cor({name}, taste::d_prime)", limits].to_numpy(float)
        for names in ((name, "taste::d_prime"), ("taste::d_prime", name)):
            assert linked.correlation(*names)[limits].to_numpy()[0] == pytest.approx(expected)
    within = linked.correlation("memory::d_prime", "criterion")
    assert within.equals(linked["memory"].correlation("d_prime", "criterion"))


def test_a_derived_quantity_of_one_task_is_that_of_simulated_people(linked):
    d_prime, criterion, *sds, own = linked["memory"].summary()["estimate"]
    first, second = linked.summary()["estimate"]
    correlations = [[1, own, first], [own, 1, second], [first, second, 1]]
    z = np.random.default_rng(1).multivariate_normal([0, 0, 0], correlations, 200_000).T
    hit_rate = ndtr((d_prime + sds[0] * z[0]) / 2 - criterion - sds[1] * z[1])
    found = linked.correlation("memory::hit_rate", "taste::d_prime")["estimate"].item()
    assert found == pytest.approx(np.corrcoef(hit_rate, z[2])[0, 1], abs=0.015)


def test_the_plot_matches_people_by_their_labels(linked):
    ax = linked.plot_correlation("memory::d_prime", "taste::d_prime")
    (dots,) = (line.get_xydata() for line in ax.lines if line.get_gid() == "model")
    x, y = (
        linked[task].estimates("d_prime", by=who).astype({who: str}).set_index(who)["estimate"]
        for task, who in (("taste", "judge"), ("memory", "person"))
    )
    expected = pd.concat([x, y], axis=1, join="inner").to_numpy()
    assert np.array(sorted(dots.tolist())) == pytest.approx(np.array(sorted(expected.tolist())))
    assert (ax.get_xlabel(), len(dots)) == ("d′ in taste", 49)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (("d_prime", "criterion"), "as in 'memory::d_prime'"),
        (("memroy::d_prime", "taste::d_prime"), "Did you mean 'memory'"),
        (("memory::d_prime", "taste::criterion"), "no quantity 'criterion'"),
        (("memory::d_prime", "taste::d_prime", "age"), "'age', which is in none"),
    ],
)
def test_a_wrong_name_is_refused(linked, names, words):
    assert words in refusal(linked.correlation, *names)


def test_chains_that_disagree_only_across_tasks_are_run_again_and_then_doubted(monkeypatch):
    models, asked = {"memory": memory(named(range(5))), "taste": taste(named(range(5)))}, []
    partials = np.random.default_rng(0).normal(0, 0.1, (4, 1000, 2))
    partials[0, :, 0] += 0.4
    trace = made_up_trace(models, partials)

    def stuck(model, settings, progress):
        """Stand in for the sampler, with sound tasks and one chain apart in a correlation."""
        asked.append(settings.draws)
        return trace.isel(draw=np.arange(1000).repeat(settings.draws // 1000)), False

    monkeypatch.setattr(fitting, "finished_trace", stuck)
    with pytest.warns(sb.FitWarning) as warned:
        both = sb.fit_jointly(models, seed=1, progress=False)
    assert asked == [1000, 2000, 4000]
    assert "the correlation between d′ in memory and d′ in taste" in str(warned[0].message)
    assert len(warned) == len(both.doubts) == 2
    assert {both.status, both["memory"].status, both["taste"].status} == {"not_converged"}
    assert not both["taste"].diagnose().ok
    assert "Checks passed" not in repr(both) + repr(both["taste"])
