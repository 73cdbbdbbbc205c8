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
from pytensor.raise_op import CheckAndRaise

from senspy_bayes.design.fixed import Block
from senspy_bayes.design.likelihood import draw_counts
from senspy_bayes.design.priors import Prior
from senspy_bayes.design.pymc_priors import PymcPrior
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Parameter, Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.links import Link
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.pymc_bridge import tensor_ops
from senspy_bayes.pymc_bridge.conditionals import Conditional

type Dims = tuple[str, ...] | None

_IN_RANGE = CheckAndRaise(
    ValueError,
    "A law left its parameter's range, and PyMC cannot draw again. Use `Model.simulate`, or the "
    "prior_predictive group of a fit's `idata`.",
)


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


class VectorLinkTransform(LinkTransform):
    """The same for a vector that has one density as a whole."""

    ndim_supp = 1

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return super().log_jac_det(value).sum(axis=-1)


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


def block_variable(
    name: str, dims: Dims, block: Block, *, flat: bool = False, start: Array | None = None
) -> Array:
    """Return a block's free variable, on its natural scale. A `start` is PyMC's initial value."""
    prior, link = block.prior, block.sampling_link
    # A link that changes nothing needs no transform, and `None` also turns PyMC's own off.
    plain = link.kind == "identity" and link.unit is None and link.shift is None
    options = {"dims": dims, "default_transform": None if plain else LinkTransform(link)}
    if flat:
        return pm.Flat(name, **options)
    if isinstance(prior, PymcPrior):
        if prior.truncated or start is not None:
            return _custom_prior(name, prior, prior.distribution, start, options)
        variable = change_dist_size(
            prior.distribution, (len(block.labels),) if block.labels else ()
        )
        return pm.modelcontext(None).register_rv(variable, name, **options)
    if (cholesky := block.prior_cholesky) is not None:
        return pm.MvNormal(name, np.zeros(len(cholesky)), chol=cholesky, **options)
    distribution = getattr(pm, prior.name)
    arguments = {key: np.asarray(value, dtype=float) for key, value in prior.arguments.items()}
    if start is not None:
        return _custom_prior(name, prior, distribution.dist(**arguments), start, options)
    if not prior.truncated:
        return distribution(name, **arguments, **options)
    # PyMC cannot cut a half-t, but the cut makes it the same as a t.
    whole = pm.StudentT if distribution is pm.HalfStudentT else distribution
    return pm.Truncated(name, whole.dist(**arguments), *_finite_ends(prior), **options)


def _finite_ends(prior: Prior) -> list[float | None]:
    return [float(end) if np.isfinite(end) else None for end in prior.bounds]


def _custom_prior(
    name: str, prior: Prior, whole: Array, start: Array | None, options: Mapping[str, object]
) -> Array:
    """Return a variable with the distribution `whole`, cut to a prior's range, and a start.

    `pm.Truncated` needs a distribution function, which many distributions lack. And `initval=`
    would make `pm.compute_log_likelihood` refuse the model.
    """
    start = prior.quantile(np.array(0.5)) if start is None else start
    log_mass = np.log(prior.mass())
    return pm.CustomDist(
        name,
        logp=lambda value: pm.logp(whole, value) - log_mass,
        random=lambda rng, size: prior.quantile(rng.random(size)),
        support_point=lambda variable, size: pt.full_like(variable, start),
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


def effect_variable(
    name: str, dims: Dims, given: Conditional, *, start_typical: bool = False
) -> Array:
    """Return one effect of every group. Each starts near its estimate, unless `start_typical`."""

    def start(
        variable: Array, size: Array, location: Array, scale: Array, offset: Array, _: Array
    ) -> Array:
        return location + pt.zeros_like(offset) if start_typical else offset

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
        support_point=start,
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
    has_laws = any(parameter.law for parameter in parameters)

    def values_of(ops: Ops, given: Sequence[Array]) -> Values:
        # PyMC passes the working values in order, and may add others after them, such as the size.
        return Values(ops, parameters, dict(zip(working, given, strict=False)))

    def log_likelihood(value: Array, _trials: Array, shown: Array, *given: Array) -> Array:
        # A single answer is a row of counts with one 1, so one likelihood serves both forms.
        counts = pt.eq(value[:, None], np.arange(categories)) if single else value
        counts = pt.specify_shape(counts, (None, categories)).astype("float64")
        found = family.log_likelihood(tensor_ops, values_of(tensor_ops, given), shown, counts)[:, 0]
        # Outside a law's range that is NaN, which not all of PyMC's samplers take for impossible.
        return pt.switch(pt.isnan(found), -np.inf, found) if has_laws else found

    def independent(total: Array, shown: Array, *given: Array) -> Array:
        probs = pt.exp(family.log_probs(tensor_ops, values_of(tensor_ops, given), shown))
        if has_laws:
            probs = _IN_RANGE(probs, ~pt.isnan(probs).any())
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
