"""Using a model's PyMC form without the cost of compiling it."""

import numpy as np
import pymc as pm
import pytest

from senspy_bayes.design.likelihood import log_likelihoods
from senspy_bayes.engines.sample.partial_centring import unpack
from senspy_bayes.engines.sample.pilot import run_pilot
from senspy_bayes.pymc_bridge.conditionals import sampler_coordinates
from senspy_bayes.pymc_bridge.idata import variables_of

UNCOMPILED = {"mode": "FAST_COMPILE"}


def thinned(tree, step):
    return tree.isel(draw=slice(None, None, step))


def predicted(trace, graph, **options):
    drawn = pm.sample_posterior_predictive(
        trace, graph, random_seed=1, progressbar=False, compile_kwargs=UNCOMPILED, **options
    )
    return drawn["posterior_predictive"]["answers"]


def near_the_mode(pilot, n=2):
    return pilot.centre + 0.4 * np.random.default_rng(1).standard_normal((n, len(pilot.centre)))


def pymc_density(graph):
    function = graph.logp_dlogp_function(ravel_inputs=True, **UNCOMPILED)
    function.set_extra_values({})
    return function


def assert_same_density(model):
    """Assert that PyMC and NumPy agree on the log-density, and on what each variable's value is."""
    design, graph = model.design, model.pymc_model
    pilot, variables = run_pilot(design), variables_of(design)
    flat = near_the_mode(pilot)
    points, expected = unpack(design, pilot.centrings, pilot.choices, flat)
    np.testing.assert_allclose(
        sampler_coordinates(design, pilot.centrings, points), flat, atol=1e-8
    )
    cells = design.cells
    expected += log_likelihoods(design, points, np.arange(len(cells)), cells.counts).sum(axis=1)

    values = {**variables.free_values(points)}
    values |= {named: v.estimand(points) for named, v in variables.reported.items()}
    named = {key.name: key for key in values}
    unknowns = [*graph.free_RVs, *graph.deterministics]
    # Uncompiled, PyTensor cannot add more than 31 terms.
    terms = [term.sum() for term in graph.logp(sum=False)]
    outputs = [*terms, *graph.replace_rvs_by_values(unknowns)]
    function = graph.compile_fn(outputs, inputs=graph.value_vars, point_fn=False, **UNCOMPILED)
    shapes = [variables.shape(named[variable.name]) for variable in graph.free_RVs]
    ends, found = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1], []
    for i, x in enumerate(flat):
        theirs = function(*map(np.reshape, np.split(x, ends), shapes))
        found.append(sum(theirs[: len(terms)]))
        for variable, value in zip(unknowns, theirs[len(terms) :], strict=True):
            own = named[variable.name]
            assert tuple(graph.named_vars_to_dims.get(variable.name, ())) == own.dims
            np.testing.assert_allclose(value.ravel(), values[own][i], atol=1e-9, err_msg=own.name)
    assert found[0] - found[1] == pytest.approx(expected[0] - expected[1], abs=1e-8)
