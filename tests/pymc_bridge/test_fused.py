"""The fused chain of effects: its loops against its equations, and the size of its graph."""

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph import rewrite_graph
from pytensor.graph.traversal import applys_between

import senspy_bayes as sb
from senspy_bayes.design.linked.correlations import CrossCorrelations
from senspy_bayes.engines.sample.partial_centring import numpy_density
from senspy_bayes.engines.sample.pilot import run_pilot
from senspy_bayes.numerics.rotations import Rotations, Turn
from senspy_bayes.pymc_bridge.fused import Fused, FusedGradient
from senspy_bayes.pymc_bridge.fused_chain import ADVANCE, ROTATE, STANDARDISE
from tests.joint_studies import YES_NO, memory_table, named
from tests.pymc_support import UNCOMPILED, assert_same_density, near_the_mode

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
UNREWRITTEN = pytensor.compile.mode.Mode(linker="py", optimizer="merge")


def within_subjects(levels, formulas="light", **options):
    parts = [memory_table(named(range(5)), seed=i).assign(light=f"l{i}") for i in range(levels)]
    table = pd.concat(parts, ignore_index=True)
    return sb.Model(YES_NO, table, formulas, **{"subject": "person", **options})


def cases():
    rng, size, groups = np.random.default_rng(1), 4, 3
    factor = np.tril(rng.uniform(0.3, 1, (size, size)))
    roots = rng.normal(size=(groups, size, size))
    data = (roots @ roots.mT).T, rng.normal(size=(size, groups)), rng.normal(size=(size, 2, groups))
    centring = factor, rng.normal(size=2), *data
    pairs = CrossCorrelations((2, 2), (0, 2)).pairs.tolist()
    rotations = Rotations.of(size, [Turn(i, k, j, 0) for i, (k, j) in enumerate(pairs)])
    chain = (
        factor,
        STANDARDISE.equation(*centring),
        rng.normal(size=(size, groups)),
        np.ones(groups),
    )
    found = {
        "rotate": (ROTATE, (rng.uniform(-0.9, 0.9, len(pairs)), *rotations)),
        "standardise": (STANDARDISE, centring),
    }
    for k in (0, 1, 3):
        for nu in (4.0, np.inf):
            found[f"advance {k} {nu}"] = ADVANCE, (*chain, np.array(k), np.array(nu))
    return found


def listed(results):
    return list(results) if isinstance(results, tuple) else [results]


def fused_nodes(outputs):
    nodes = applys_between([], outputs)
    return [node for node in nodes if isinstance(node.op, Fused | FusedGradient)]


@pytest.mark.parametrize("name", cases())
def test_the_loops_give_the_equation_and_its_slopes(name):
    (kernel, arguments), rng = cases()[name], np.random.default_rng(2)
    expected = listed(kernel.equation(*arguments))
    for found, each in zip(listed(kernel.forward(*arguments)), expected, strict=True):
        np.testing.assert_allclose(found, each, atol=1e-12)
    weights = [rng.normal(size=each.shape) for each in expected]
    gradients = listed(kernel.backward(*arguments, expected[-1], *weights))
    assert len(gradients) == kernel.variables
    for i, gradient in enumerate(gradients):
        step, totals = 1e-6 * rng.normal(size=gradient.shape), []
        for moved in (arguments[i] + step, arguments[i] - step):
            results = listed(kernel.equation(*arguments[:i], moved, *arguments[i + 1 :]))
            totals.append(sum((x * w).sum() for x, w in zip(results, weights, strict=True)))
        assert 2 * (gradient * step).sum() == pytest.approx(totals[0] - totals[1], abs=1e-12)


@pytest.mark.parametrize("name", ["rotate", "standardise", "advance 3 4.0"])
def test_jax_gets_the_same_value_and_gradient_in_plain_operations(name):
    kernel, arguments = cases()[name]
    x = pt.tensor(shape=arguments[0].shape)
    results = kernel(x, *arguments[1:])
    total = sum(
        pt.sin(each).sum() for each in (results if isinstance(results, list) else [results])
    )
    plain = rewrite_graph([total, pt.grad(total, x)], include=["jax"], clone=True)
    assert not fused_nodes(plain)
    expected = listed(kernel.equation(*arguments))
    slopes = listed(kernel.backward(*arguments, expected[-1], *map(np.cos, expected)))[0]
    value, gradient = pytensor.function([x], plain, mode=UNREWRITTEN)(arguments[0])
    assert value == pytest.approx(sum(np.sin(each).sum() for each in expected))
    np.testing.assert_allclose(gradient, slopes, atol=1e-10)


@pytest.mark.slow
def test_pymc_has_first_and_second_derivatives():
    formulas = {"d_prime": "light + (light | person)", "criterion": "(1 | person)"}
    model = within_subjects(2, formulas, subject=False, priors={"effect": "StudentT(4)"})
    graph, pilot = model.pymc_model, run_pilot(model.design)
    x, direction = near_the_mode(pilot)
    moved = np.array([x + 1e-6 * direction, x - 1e-6 * direction])
    start = graph.initial_point()
    ends = np.cumsum([each.size for each in start.values()])[:-1]

    def compiled(outputs):
        function = pytensor.function(graph.value_vars, outputs, mode=UNREWRITTEN)
        shapes = [each.shape for each in start.values()]
        return lambda flat: np.hstack(function(*map(np.reshape, np.split(flat, ends), shapes)))

    slopes = pt.grad(graph.logp(), graph.value_vars)
    gradient = compiled(slopes)
    above, below = numpy_density(model.design, pilot.centrings, pilot.choices, moved)
    assert gradient(x) @ direction == pytest.approx((above - below) / 2e-6, rel=1e-6)
    along = pt.concatenate([each.ravel() for each in slopes]) @ direction
    expected = (gradient(moved[0]) - gradient(moved[1])) / 2e-6
    found = compiled(pt.grad(along, graph.value_vars))(x)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "formulas",
    [
        "light",
        {"d_prime": "light + (light | person)", "criterion": "light + (light | person)"},
        {"d_prime": "light + (light | person)", "criterion": "light + (light || person)"},
    ],
)
def test_eight_effects_have_the_density_of_our_own_sampler(formulas):
    model = within_subjects(4, formulas)
    assert len(model.design.groupings[0].effects) == 8
    assert_same_density(model)


def test_each_further_effect_adds_one_fused_node():
    # nutpie takes the gradient after these rewrites, so a copy that they leave is paid for twice.
    density = rewrite_graph(within_subjects(2).pymc_model.logp(), ["canonicalize", "stabilize"])
    assert len(fused_nodes([density])) == 2 + 4


def test_an_sd_that_is_set_to_0_leaves_the_other_effects():
    graph = pm.do(within_subjects(2).pymc_model, {"sd(d_prime | person)": 0.0})
    effects = [each for each in graph.free_RVs if each.name.startswith("effect(")]
    first, *others = pm.draw(effects, random_seed=1, **UNCOMPILED)
    assert not first.any()
    assert (np.std(others, axis=1) > 0).all()


def test_a_graph_can_be_sent_to_another_process():
    graph = within_subjects(2).pymc_model
    again, start = cloudpickle.loads(cloudpickle.dumps(graph)), graph.initial_point()
    found, expected = (each.compile_logp(mode=UNREWRITTEN)(start) for each in (again, graph))
    assert found == expected
