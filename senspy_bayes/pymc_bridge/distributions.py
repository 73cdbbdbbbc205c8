"""Our priors, group effects and likelihoods as PyMC variables.

Each variable is on its natural scale, and can be drawn from as well as evaluated, so that PyMC's
predictive sampling and `pm.do` work. Its transform is our own link or centring in place of PyMC's
default. The model's log-density is then that of our own sampler, up to a constant, which is how
`trace` can recognise a trace as this model's.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import Transform

from senspy_bayes.design.fixed import Block
from senspy_bayes.design.likelihood import draw_counts
from senspy_bayes.design.pymc_priors import PymcPrior
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Parameter, Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.links import Link
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.pymc_bridge import tensor_ops
from senspy_bayes.pymc_bridge.conditionals import Conditional

type Dims = tuple[str, ...] | None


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


class PartialCentring(Transform):
    """Makes PyMC sample an effect between its centred and its non-centred form.

    A transform sees only its variable's inputs, so the offset and the stretch are the last two
    parameters of the effect's distribution, which does not itself use them.
    """

    name = "centring"
    ndim_supp = 0

    def forward(self, value: Array, *inputs: Array) -> Array:
        *_, offset, stretch, _rng = inputs
        return (value - offset) / stretch

    def backward(self, value: Array, *inputs: Array) -> Array:
        *_, offset, stretch, _rng = inputs
        return offset + stretch * value

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        *_, stretch, _rng = inputs
        # Adding zeros gives every group a term, even where all share one stretch.
        return pt.log(stretch) + pt.zeros_like(value)


def block_variable(name: str, dims: Dims, block: Block, *, flat: bool = False) -> Array:
    """Return a block's free variable, on its natural scale."""
    prior, link = block.prior, block.sampling_link
    # A link that changes nothing needs no transform, and `None` also turns PyMC's own off.
    plain = link.kind == "identity" and link.unit is None and link.shift is None
    options = {"dims": dims, "default_transform": None if plain else LinkTransform(link)}
    if flat:
        return pm.Flat(name, **options)
    if isinstance(prior, PymcPrior):
        return _general_prior(name, prior, (len(block.labels),) if block.labels else (), options)
    if (cholesky := block.prior_cholesky) is not None:
        return pm.MvNormal(name, np.zeros(len(cholesky)), chol=cholesky, **options)
    distribution = getattr(pm, prior.name)
    arguments = {key: np.asarray(value, dtype=float) for key, value in prior.arguments.items()}
    if not prior.truncated:
        return distribution(name, **arguments, **options)
    # PyMC cannot cut a half-t, but the cut makes it the same as a t.
    whole = pm.StudentT if distribution is pm.HalfStudentT else distribution
    lower, upper = (float(end) if np.isfinite(end) else None for end in prior.bounds)
    return pm.Truncated(name, whole.dist(**arguments), lower, upper, **options)


def _general_prior(
    name: str, prior: PymcPrior, shape: tuple[int, ...], options: Mapping[str, object]
) -> Array:
    """Return a variable whose prior the user gave as a PyMC distribution."""
    if not prior.truncated:
        variable = change_dist_size(prior.distribution, shape)
        return pm.modelcontext(None).register_rv(variable, name, **options)
    # `pm.Truncated` needs a distribution function, which many of them lack.
    median, log_mass = prior.quantile(np.array(0.5)), np.log(prior.mass())
    return pm.CustomDist(
        name,
        logp=lambda value: pm.logp(prior.distribution, value) - log_mass,
        random=lambda rng, size: prior.quantile(rng.random(size)),
        support_point=lambda variable, size: pt.full_like(variable, median),
        **options,
    )


def correlation_variable(name: str, block: Block) -> Array:
    """Return a correlation from −1 to 1, whose block has it on the range from 0 to 1."""
    shape = block.prior.arguments["alpha"]
    return pm.CustomDist(
        name,
        dist=lambda size: 2 * pm.Beta.dist(shape, shape, size=size) - 1,
        logp=lambda value: pm.logp(pm.Beta.dist(shape, shape), (value + 1) / 2) - np.log(2),
        default_transform=LinkTransform(Link.onto(-1.0, 1.0)),
        class_name="ScaledBeta",
    )


def effect_variable(name: str, dims: Dims, given: Conditional) -> Array:
    """Return one effect of every group."""

    def distribution(location: Array, scale: Array, size: Array = None) -> Array:
        if given.nu == np.inf:
            return pm.Normal.dist(location, scale, size=size)
        return pm.StudentT.dist(given.nu, mu=location, sigma=scale, size=size)

    # `PartialCentring` finds the offset and the stretch at the end.
    parameters = given.location, given.scale, given.offset, given.stretch

    return pm.CustomDist(
        name,
        *(pt.as_tensor(part).astype("float64") for part in parameters),
        dist=lambda location, scale, offset, stretch, size: distribution(location, scale, size),
        logp=lambda value, location, scale, *_: pm.logp(distribution(location, scale), value),
        support_point=lambda variable, size, location, scale, offset, stretch: offset,
        default_transform=PartialCentring(),
        class_name="GroupNormal" if given.nu == np.inf else "GroupStudentT",
        dims=dims,
    )


def answers_variable(
    name: str,
    family: Family,
    parameters: Sequence[Parameter],
    working: Mapping[str, Array],
    stimulus: Array,
    trials: Array | None,
    observed: Array | None,
    dims: Dims,
) -> Array:
    """Return counts (rows, answers) of so many `trials`; or without those, one answer a row.

    `working` values are (rows or 1, elements), and `stimulus` is (rows, 1).
    """
    categories, single = family.categories, trials is None

    def values_of(ops: Ops, given: Sequence[Array]) -> Values:
        # PyMC passes the working values in order, and may add others after them, such as the size.
        return Values(ops, parameters, dict(zip(working, given, strict=False)))

    def log_likelihood(value: Array, _trials: Array, shown: Array, *given: Array) -> Array:
        # A single answer is a row of counts with one 1, so one likelihood serves both forms.
        counts = pt.eq(value[:, None], np.arange(categories)) if single else value
        counts = pt.specify_shape(counts, (None, categories)).astype("float64")
        return family.log_likelihood(tensor_ops, values_of(tensor_ops, given), shown, counts)[:, 0]

    def independent(total: Array, shown: Array, *given: Array) -> Array:
        probs = pt.exp(family.log_probs(tensor_ops, values_of(tensor_ops, given), shown))
        probs = pt.broadcast_to(probs, (total.shape[0], categories))
        if single:
            return pm.Categorical.dist(probs, size=given[-1])
        return pm.Multinomial.dist(total, probs, size=given[-1])

    def overdispersed(
        total: Array, shown: Array, *given: Array, rng: np.random.Generator, size: object
    ) -> np.ndarray:
        # PyMC has no distribution for these counts, so the family draws them in NumPy.
        values = values_of(numpy_ops, [x[None] for x in given[:-1]])
        return draw_counts(family, values, shown, total, rng)[0].astype(np.int64)

    totals = pt.ones_like(stimulus[:, 0], dtype="int64") if single else trials
    inputs = [pt.as_tensor(totals).astype("int64"), stimulus, *working.values()]
    # The signature gives each input's axes within one row, so that PyMC can tell the rows apart.
    shapes = ["()", "(s)", *(f"(p{i})" for i in range(len(working)))]
    draws: dict[str, object] = {"dist": independent}
    if family.overdispersed and not single:
        # PyMC learns the number of answers from an input of that length.
        inputs, shapes = [*inputs, np.zeros(categories)], [*shapes, "(k)"]
        draws = {"random": overdispersed}
    return pm.CustomDist(
        name,
        *inputs,
        logp=log_likelihood,
        **draws,
        signature=f"{','.join(shapes)}->{'()' if single else '(k)'}",
        dtype="int64",
        observed=observed,
        dims=dims,
        class_name=type(family).__name__,
    )
