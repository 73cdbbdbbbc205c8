"""The density of a joint model, against the separate models' and SciPy's. Nothing is compiled."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import senspy_bayes as sb
from senspy_bayes.design.likelihood import log_likelihoods
from senspy_bayes.numerics import numpy_ops
from tests.families.scaling.panels import comparisons, pairs
from tests.joint_studies import YES_NO, memory, memory_table, named, taste
from tests.pymc_support import UNCOMPILED

PARTIALS = "partial cor(across tasks)"
pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")


def with_a_law_and_words(labels):
    parts = [
        memory_table(labels, seed=i).assign(dose=dose, word=f"w{i}")
        for i, dose in enumerate([1, 2, 4, 1, 2, 4])
    ]
    table = pd.concat(parts, ignore_index=True)
    formulas = {
        "d_prime": "= power(dose, unit, exponent)",
        "unit": "1 + (1 | person)",
        "exponent": "1",
        "criterion": "1 + (1 || person) + (1 | word)",
    }
    return sb.Model(YES_NO, table, formulas, subject=False, item=False)


def scale(people):
    table = comparisons({"A": 0.0, "B": 0.5, "C": 1.0}, people=people, spread=0.5)
    return sb.Model(pairs(), table, subject="who")


def heavy(model, labels, column):
    return model(labels, priors={f"effect({column})": "StudentT(5)"})


STUDIES = {
    "everyone": lambda: {
        "a": memory(named(range(5)), priors={"cor": "LKJ(3)"}),
        "b": taste(named(range(5))),
    },
    "three": lambda: {
        "a": taste(named([1, 2, 3, 4, 5])),
        "b": with_a_law_and_words(named([0, 2, 3, 4])),
        "c": memory(named([1, 2, 3, 4, 7])),
    },
    "scale": lambda: {"a": scale(4), "b": taste(["P1", "P2", "P3", "P9"])},
    "heavy": lambda: {
        "a": heavy(memory, named(range(5)), "person"),
        "b": heavy(taste, named(range(5)), "judge"),
    },
}


def evaluated(graph, natural):
    """Return the log-density on the natural scales, by variable, at values given by name."""
    bare = pm.model.transform.conditioning.remove_value_transforms(graph)
    variables = [*bare.free_RVs, *bare.observed_RVs]
    terms = bare.compile_fn(bare.logp(variables, sum=False), inputs=bare.value_vars, **UNCOMPILED)
    found = terms({each.name: natural[each.name] for each in bare.free_RVs})
    return {each.name: term.sum() for each, term in zip(variables, found, strict=True)}


def somewhere(graph, draws=1):
    """Return the named variables near the sampler's start, as (draws, …)."""
    rng, start = np.random.default_rng(1), graph.initial_point()
    variables = [*graph.free_RVs, *graph.deterministics]
    natural = graph.compile_fn(
        graph.replace_rvs_by_values(variables), inputs=graph.value_vars, **UNCOMPILED
    )
    points = [{n: x + rng.normal(0, 0.5, x.shape) for n, x in start.items()} for _ in range(draws)]
    columns = zip(*map(natural, points), strict=True)
    return {each.name: np.array(column) for each, column in zip(variables, columns, strict=True)}


def as_trace(graph, values):
    dims = graph.named_vars_to_dims
    data = {n: (("chain", "draw", *dims.get(n, ())), x[None]) for n, x in values.items()}
    used = {dim: list(graph.coords[dim]) for name in values for dim in dims.get(name, ())}
    answers = {
        each.name: (dims[each.name], graph.rvs_to_values[each].eval(**UNCOMPILED))
        for each in graph.observed_RVs
    }
    groups = {"posterior": xr.Dataset(data, used), "observed_data": xr.Dataset(answers)}
    return xr.DataTree.from_dict(groups)


@pytest.mark.slow
def test_with_no_correlation_across_tasks_the_density_is_that_of_the_separate_models():
    models, differences = STUDIES["everyone"](), []
    graph = sb.JointModel(models).pymc_model
    values = somewhere(graph, 2)
    for draw in range(2):
        natural = {name: x[draw] for name, x in values.items()} | {PARTIALS: np.zeros(2)}
        apart = 0
        for task, model in models.items():
            own = {name.removeprefix(f"{task}::"): x for name, x in natural.items()}
            apart += sum(evaluated(model.pymc_model, own).values())
        differences.append(sum(evaluated(graph, natural).values()) - apart)
    assert differences[0] == pytest.approx(differences[1], abs=1e-8)


@pytest.mark.parametrize(
    "study",
    ["everyone", *(pytest.param(s, marks=pytest.mark.slow) for s in ("three", "scale", "heavy"))],
)
def test_each_persons_effects_have_the_covariance_that_the_fit_gives(study):
    model = sb.JointModel(STUDIES[study]())
    graph, linked = model.pymc_model, model._linked
    values = somewhere(graph, 10)
    both = model.from_trace(as_trace(graph, values))
    terms = evaluated(graph, {name: x[0] for name, x in values.items()})
    covariance = (factor := both._draws.cholesky[0]) @ factor.T

    effects = pd.DataFrame(np.nan, linked.people, range(len(factor)))
    for name, task in linked.tasks.items():
        design, points = task.design, both[name].inference.draws.points[:1]
        cells, start = design.cells, task.effects.start
        answers = log_likelihoods(design, points, np.arange(len(cells)), cells.counts).sum()
        assert terms[f"{name}::answers"] == pytest.approx(answers)
        for g in task.groups:
            own = design.for_members(points).groups[g]
            places = slice(start, start := start + own.sd.shape[1])
            effects.loc[design.groupings[g].members.labels, effects.columns[places]] = own.effects[
                0
            ]
            scaled = own.sd[0, :, None] * own.cholesky[0]
            np.testing.assert_allclose(covariance[places, places], scaled @ scaled.T, atol=1e-12)
    for k, each in enumerate(linked.effects):
        name = f"{each.group.task}::untested effect({each.name} | {each.group.grouping.name})"
        if name in values:
            effects.loc[list(graph.coords[graph.named_vars_to_dims[name][0]]), k] = values[name][0]

    expected = 0
    for row in effects.to_numpy():
        known = ~np.isnan(row)
        shape = covariance[np.ix_(known, known)]
        nu = 5 if study == "heavy" else np.inf
        expected += stats.multivariate_t(shape=shape, df=nu).logpdf(row[known])
    of_people = [x for name, x in terms.items() if "effect(" in name and "word" not in name]
    assert sum(of_people) == pytest.approx(expected)
    within = both._draws._spreads[1][0]
    prior = linked.cross.log_prior(numpy_ops, linked.reported @ within, values[PARTIALS][0])
    assert terms[PARTIALS] == pytest.approx(prior.item())

    if study == "scale":  # What is reported of an item is its distance from the person's mean.
        weights = np.array([[2 / 3, -1 / 3, -1 / 3, 0, 0], [0, 0, 0, 0, 1]])
        covariance = weights @ covariance @ weights.T
    first = covariance[0, -1 if study == "scale" else linked.tasks["b"].effects.start]
    other = np.diag(covariance)[-1 if study == "scale" else linked.tasks["b"].effects.start]
    assert both._draws.correlations[0, 0] == pytest.approx(
        first / np.sqrt(covariance[0, 0] * other)
    )
    assert "Joint fit of a" in repr(both)
    assert set(values) <= set(both.idata.posterior)


def test_a_trace_of_other_models_is_refused():
    models = STUDIES["everyone"]()
    graph = sb.JointModel(models).pymc_model
    values = somewhere(graph, 10)
    trace = as_trace(graph, values)
    with pytest.raises(sb.DataError, match="is for 'a::d_prime, b::d_prime'"):
        sb.JointModel(dict(reversed(models.items()))).from_trace(trace)
    with pytest.raises(sb.DataError, match="other data"):
        sb.JointModel({**models, "b": taste(named(range(5)), 1)}).from_trace(trace)
    del values[PARTIALS]
    with pytest.raises(sb.DataError, match="not linked by this model"):
        sb.JointModel(models).from_trace(as_trace(graph, values))


def test_pymc_can_draw_from_the_prior():
    graph = sb.JointModel(STUDIES["everyone"]()).pymc_model
    drawn = pm.sample_prior_predictive(20, graph, random_seed=1, compile_kwargs=UNCOMPILED)
    partials = drawn["prior"][PARTIALS]
    assert partials.shape == (1, 20, 2)
    assert 0.3 < partials.std() < 0.8


def test_pymc_finds_a_start_for_eight_effects():
    labels = named(range(5))
    lights = ["dim", "dark", "bright"]
    parts = [memory_table(labels, seed=i).assign(light=each) for i, each in enumerate(lights)]
    first = sb.Model(YES_NO, pd.concat(parts, ignore_index=True), "light", subject="person")
    graph = sb.JointModel({"a": first, "b": memory(labels)}).pymc_model
    assert len(graph.coords["pair of effects"]) == 6 * 2
    assert all(np.isfinite(x).all() for x in graph.initial_point().values())
