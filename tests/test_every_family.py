"""What must hold for each registered family."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime

import senspy_bayes as sb
from senspy_bayes.design.design import ParameterValues
from senspy_bayes.design.likelihood import probabilities
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.optimize.starts import default_starts
from senspy_bayes.engines.sample.density import compiled_density
from senspy_bayes.engines.sample.draws import ess_tail
from senspy_bayes.engines.sample.partial_centring import unpack
from senspy_bayes.engines.sample.pilot import run_pilot
from senspy_bayes.estimates.summary import estimated_quantities
from senspy_bayes.families.registry import FAMILIES
from senspy_bayes.inference.estimands import log_likelihood_of
from senspy_bayes.pymc_bridge.sampling import find_map
from tests.examples import COSTLY, TASKS, hierarchical, pooled
from tests.pymc_support import near_the_mode, predicted, pymc_density, thinned

each = pytest.mark.parametrize("name", TASKS)
# The same, but some of the families run only in `make test-slow`.
each_costly = pytest.mark.parametrize("name", COSTLY)


@cache
def fitted(name, method, engine=None):
    return pooled(name).fit(method, engine=engine, seed=1)


@each
def test_the_examples_cover_the_registry(name):
    own = {n for n, family in FAMILIES.items() if family.__module__.startswith("senspy_bayes")}
    assert own == set(TASKS)
    assert pooled(name).design.family.name == name


@each
def test_probabilities_sum_to_one(name):
    design = pooled(name).design
    fixed = np.where(design.discrete, 1, np.random.default_rng(0).normal(-1, 1, (50, design.size)))
    probs = probabilities(
        design.family, design.values(design.cell_layout, ParameterValues(fixed)), design.stimulus
    )
    defined = ~np.isnan(probs).any(axis=(1, 2))  # Guess and lapse can add up to more than 1.
    assert defined.sum() > 30
    np.testing.assert_allclose(probs[defined].sum(axis=-1), 1, atol=1e-12)


def small(name, kind):
    return (pooled if kind == "pooled" else hierarchical)(name, subjects=4, trials=9)


@each
def test_the_accelerator_has_the_density_and_gradient_of_numpy(name):
    design = small(name, "hierarchical").design
    pilot = run_pilot(design)

    def by_numpy(x):
        with np.errstate(all="ignore"):
            points, prior = unpack(design, pilot.centrings, pilot.choices, x[None])
        return prior[0] + log_likelihood_of(design, design.cells.counts)(points).item()

    (a, b), density = near_the_mode(pilot), compiled_density(design, pilot)
    assert density(a)[0] - density(b)[0] == pytest.approx(by_numpy(a) - by_numpy(b), abs=1e-8)
    np.testing.assert_allclose(
        density(a)[1], approx_fprime(a, by_numpy, 1e-7), rtol=1e-3, atol=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pooled", "hierarchical"])
@each
def test_the_accelerator_has_the_density_and_gradient_of_the_pymc_model(name, kind):
    model = small(name, kind)
    pilot = run_pilot(model.design)
    ours, theirs = compiled_density(model.design, pilot), pymc_density(model.pymc_model)
    points = near_the_mode(pilot, 3)
    assert np.ptp([ours(x)[0] - theirs(x)[0] for x in points]) < 1e-8
    for x in points:
        np.testing.assert_allclose(ours(x)[1], theirs(x)[1], rtol=1e-8, atol=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
@pytest.mark.parametrize("kind", ["pooled", "hierarchical"])
@each
def test_idata_goes_to_pymc_and_back(name, kind):
    model = small(name, kind)
    fit = model.fit(seed=1, draws=250)
    pd.testing.assert_frame_equal(model.from_trace(fit.idata).summary(), fit.summary(), rtol=1e-4)
    trace = thinned(fit.idata, 5)
    theirs, ours = predicted(trace, model.pymc_model), trace["posterior_predictive"]["answers"]
    assert theirs.dims == ours.dims
    # Both are 200 replications from the same draws.
    gap, sample = theirs - ours.to_numpy(), ("chain", "draw")
    assert (abs(gap.mean(sample)) <= 4.5 * gap.std(sample) / 200**0.5 + 0.02).all()
    assert float(theirs.var(sample).sum() / ours.var(sample).sum()) == pytest.approx(1, abs=0.3)


@each
def test_probabilities_by_name_are_those_of_the_fit(name):
    fit = fitted(name, "ml")
    design, family = fit.design, fit.specification.family
    names = [quantity.name for quantity in estimated_quantities(design)]
    values = {n: fit.estimates(n)["estimate"].to_numpy().squeeze() for n in names}
    stimulus = None if family.stimulus_kind == "none" else design.cells.stimulus
    if design.ranked:
        stimulus = design.items.in_places(design.cells.frame)
    elif design.items:
        stimulus = design.items.terms(design.cells.frame)[0]
    expected = probabilities(
        design.family, design.values(design.cell_layout, fit.inference.best), design.stimulus
    )[0]
    found = sb.probabilities(family, stimulus, **values)
    np.testing.assert_allclose(np.broadcast_to(found, expected.shape), expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", "map"])
@each
def test_find_map_alone_reaches_the_numpy_maximum(name, method):
    objective = Objective.of(pooled(name).design, method)
    with np.errstate(all="ignore"):
        found, _ = find_map(objective, default_starts(objective)[0])
    np.testing.assert_allclose(found, fitted(name, method).inference.best.fixed[0], atol=1e-4)


@pytest.mark.parametrize(
    ("method", "engine"), [("ml", None), ("bayes", "pymc"), ("bayes", "numpy")]
)
@each_costly
def test_simulated_parameters_are_recovered(name, method, engine):
    fit = fitted(name, method, engine)
    summary = fit.summary(0.999)
    for parameter, truth in TASKS[name][1].items():
        assert summary.loc[parameter, "lower"] < truth < summary.loc[parameter, "upper"]
    assert fit.status == "ok"
    assert fit.crosscheck()["agrees"].all()


@pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
@pytest.mark.parametrize("main", [None, 1e-3, 9.0], ids=["usual", "zero", "ceiling"])
@each_costly
def test_importance_sampling_agrees_with_nuts(name, main):
    model = pooled(name, subjects=4, main=main)
    nuts, weighted = (model.fit(engine=engine, seed=2) for engine in ("pymc", "numpy"))
    assert weighted.inference.draws.sampler == "importance"
    ours, theirs = weighted.draws().to_numpy(), nuts.draws().to_numpy()
    ours, theirs = ours[:, ours.any(axis=0)], theirs[:, theirs.any(axis=0)]  # No reference item.
    ess = 1 / (1 / ess_tail(theirs, 4) + 1 / weighted.inference.draws.info["ess"])
    for share in (0.025, 0.5, 0.975):
        below = (ours < np.quantile(theirs, share, axis=0)).mean(axis=0)
        assert (np.abs(below - share) < 4.5 * np.sqrt(share * (1 - share) / ess)).all()


@pytest.mark.parametrize("method", ["ml", "map", "bayes", "hierarchy"])
@each_costly
def test_a_saved_fit_loads_whole(name, method, tmp_path):
    if method == "hierarchy":
        fit = hierarchical(name, subjects=12).fit(seed=1)
        assert fit.diagnose().ok
    else:
        fit = fitted(name, method, "numpy")
    fit.save(tmp_path / "fit.nc")
    loaded = sb.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(fit.summary())
    assert loaded.predict().equals(fit.predict())
    assert (loaded.notes, loaded.status, loaded.settings) == (fit.notes, fit.status, fit.settings)
