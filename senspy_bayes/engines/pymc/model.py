"""A design as an ordinary PyMC model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from senspy_bayes.design.design import Design
from senspy_bayes.design.fixed import Block
from senspy_bayes.design.group_covariance import cholesky_rows, given_earlier, spread_blocks
from senspy_bayes.design.likelihood import draw_counts
from senspy_bayes.design.names import distinct_names, variable_name
from senspy_bayes.engines.hierarchy.partial_centring import Centring
from senspy_bayes.engines.pymc import tensor_ops
from senspy_bayes.families.parameters import Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.links import Link
from senspy_bayes.numerics.ops import Array, Ops


class LinkTransform(Transform):
    """Makes PyMC sample a variable on the scale of its link."""

    name = "link"
    ndim_supp = 0

    def __init__(self, link: Link) -> None:
        self.link = link

    def forward(self, value: Array, *inputs: Array) -> Array:
        return self.link.forward(tensor_ops, value)

    def backward(self, value: Array, *inputs: Array) -> Array:
        return self.link.inverse(tensor_ops, value)

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return self.link.log_slope(tensor_ops, value)


def build_model(
    design: Design,
    choices: np.ndarray,
    centrings: Sequence[Sequence[Centring]] = (),
    *,
    flat_priors: bool = False,
) -> pm.Model:
    """Return a design's model, with its discrete parameters held at `choices`."""
    coords = {"cell": range(len(design.cells)), "answer": distinct_names(design.cells.answers)}
    with pm.Model(coords=coords) as model:
        variables = {block.name: _variable(block, flat_priors) for block in design.blocks}
        working = _population(design, variables, choices)
        population = pt.concatenate(
            [
                pt.atleast_1d(b.sampling_link.forward(tensor_ops, variables[b.name]))
                for b in design.blocks
            ]
        )
        for g, centring in enumerate(centrings):
            _add_grouping(design, g, centring, population, working)
        _observe(design, list(working.values()))
    return model


def _variable(block: Block, flat: bool = False) -> Array:
    name, prior, link = variable_name(block.name), block.prior, block.sampling_link
    plain = link.kind == "identity" and link.unit is None and link.shift is None
    options: dict[str, Any] = {"default_transform": None if plain else LinkTransform(link)}
    if block.labels:
        options["dims"] = f"{name} level"
        pm.modelcontext(None).add_coord(options["dims"], distinct_names(block.labels))
    distribution = getattr(pm, prior.name)
    arguments = {key: np.asarray(value, dtype=float) for key, value in prior.arguments.items()}
    if flat:
        return pm.Flat(name, **options)
    if not prior.truncated:
        return distribution(name, **arguments, **options)
    # PyMC cannot cut a half-t, but the cut makes it the same as a t.
    whole = pm.StudentT if distribution is pm.HalfStudentT else distribution
    lower, upper = (float(end) if np.isfinite(end) else None for end in prior.bounds)
    return pm.Truncated(name, whole.dist(**arguments), lower, upper, **options)


def _population(
    design: Design, variables: dict[str, Array], choices: np.ndarray
) -> dict[str, Array]:
    """Return each parameter's working values, as (cells or 1, elements)."""
    working, chosen = {}, iter(choices)
    for name, predictor in design.predictors.items():
        parts = [
            pt.atleast_1d(b.link.forward(tensor_ops, variables[b.name])) for b in predictor.blocks
        ]
        held = np.array([next(chosen) if predictor.parameter.choices else 0.0])
        coordinates = pt.concatenate(parts) if parts else pt.constant(held)
        if name in design.cell_layout.matrices:
            matrix = pm.Data(f"design({name})", np.asarray(design.cell_layout.matrices[name]))
            working[name] = (matrix @ coordinates)[:, None]
        else:
            working[name] = pt.specify_shape(coordinates, predictor.parameter.size or 1)[None]
    return working


def _add_grouping(
    design: Design,
    g: int,
    centrings: Sequence[Centring],
    population: Array,
    working: dict[str, Array],
) -> None:
    grouping, model = design.groupings[g], pm.modelcontext(None)
    dim = variable_name(grouping.name)
    if dim in {*model.named_vars, *model.coords, "stimulus", "counts", "answers"}:
        dim = f"{dim} (group)"
    model.add_coord(dim, distinct_names(grouping.labels))
    names = [variable_name(f"({effect.name} | {grouping.name})") for effect in grouping.effects]
    spreads = [_variable(block) for block in spread_blocks(grouping)]

    effects: list[Array] = []
    standard: list[Array] = []
    factor = cholesky_rows(grouping, spreads[len(names) :])
    for name, centring, sd, row in zip(names, centrings, spreads, factor, strict=False):
        location, scale = given_earlier(sd, row, standard)
        shift, root = centring.standardisation(population, effects, location, scale)
        standard.append((pm.Normal(f"z{name}", -shift, root, dims=dim) + shift) / root)
        effects.append(location + scale * standard[-1])
    rows, weights = design.cell_layout.groups[g]
    index = pm.Data(f"index({dim})", rows, dims="cell")
    for k, effect in enumerate(grouping.effects):
        deviations = pm.Deterministic(f"effect{names[k]}", effects[k], dims=dim)
        weight = pm.Data(f"weight{names[k]}", weights[:, k], dims="cell")
        working[effect.parameter.name] += (deviations[index] * weight)[:, None]


def _observe(design: Design, working: list[Array]) -> None:
    family, parameters, categories = design.family, design.parameters, len(design.cells.answers)
    stimulus = pm.Data("stimulus", design.stimulus[:, 0], dims="cell")[:, None]
    counts = pm.Data("counts", design.cells.counts.astype(np.int64), dims=("cell", "answer"))

    def values_of(ops: Ops, given: Sequence[Array]) -> Values:
        return Values(ops, parameters, {p.name: x for p, x in zip(parameters, given, strict=False)})

    def log_likelihood(value: Array, _: Array, shown: Array, *given: Array) -> Array:
        value = pt.specify_shape(value, (None, categories)).astype("float64")
        return family.log_likelihood(tensor_ops, values_of(tensor_ops, given), shown, value)[:, 0]

    def multinomial(observed: Array, shown: Array, *given: Array) -> Array:
        probs = pt.exp(family.log_probs(tensor_ops, values_of(tensor_ops, given), shown))
        return pm.Multinomial.dist(observed.sum(axis=-1), probs, size=given[-1])

    def random(
        observed: Array, shown: Array, *given: Array, rng: np.random.Generator, size: object
    ) -> np.ndarray:
        values = values_of(numpy_ops, [x[None] for x in given])
        return draw_counts(family, values, shown, observed.sum(axis=-1), rng)[0].astype(np.int64)

    pm.CustomDist(
        "answers",
        counts,
        stimulus,
        *working,
        logp=log_likelihood,
        **({"random": random} if family.overdispersed else {"dist": multinomial}),
        signature=f"(k),(s),{','.join(f'(p{i})' for i in range(len(working)))}->(k)",
        dtype="int64",
        observed=counts,
        dims=("cell", "answer"),
    )
