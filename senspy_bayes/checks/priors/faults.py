"""Two faults of a prior that show before any fit: it rules out the data, or it is absurd.

The first is judged as by Box (1980), by how dense the prior predictive distribution is at the data.
The data and each replicate are summed up in a few views, such as the hit and false-alarm rates of
one condition. In each view the distance to the nearest replicates stands for the density. A tail
area of one rate at a time would not do: under a wide prior on the criterion, any hit rate is
likely, whatever the prior on d′. The largest distance over the views is referred to the replicates'
own, so the risk of a false alarm does not grow with their number.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import ndtri

from senspy_bayes.checks.predictive.rankings import rank_shares
from senspy_bayes.checks.row_words import sd_words
from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.laws.values import law_parameters
from senspy_bayes.design.likelihood import draw_counts, sum_rows
from senspy_bayes.design.priors import parse_prior
from senspy_bayes.design.words import and_list, condition_names, level_labels, members
from senspy_bayes.estimates.columns import covariates
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.reference_grid import make_grid
from senspy_bayes.families.parameters import Law, Parameter, Quantity
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.support.messages import Note, note
from senspy_bayes.support.rounding import p_text, significant

# Data that were drawn from the priors are said to conflict with them once in 200 times.
_CONFLICT = 0.005
_REPLICATES = 1000
_NEIGHBOURS = 5
# A distance is measured against those of the replicates at this quantile, plus this much in z. The
# second keeps a miss that is too small to matter from counting, however sharp the priors.
_USUAL, _SLIGHT = 0.9, 0.05
_EDGE = 0.005  # Proportions are kept this far from 0 and 1, where z would magnify a single answer.
_MOST_CONDITIONS = 40  # Those with the most trials are looked at, to bound the time.
_PARTS_OF_A_CURVE = 3

# A value is absurd this many ordinary effects from the middle of the default prior, which for d′ is
# 10. It must also lie twice as far out as that prior's 95% interval, since a family of the user's
# own need not say what an ordinary effect is.
_EFFECTS, _INTERVALS = 10, 2
# Priors pile up there if they give such values this chance. The defaults of a dozen predictors,
# added up, stay below it.
_PILED_UP = 0.25
_LAW_PILED_UP = 0.6  # The default priors of a power law stay below this, over five decades of x.
_WORTH_NAMING = 0.02  # A side that has less of the chance is left out of the sentence.


class _View(NamedTuple):
    """A few numbers for each table, as (tables, numbers), and words for what they describe."""

    values: np.ndarray
    words: str


def data_conflicts(design: Design, points: ParameterValues, rng: np.random.Generator) -> list[Note]:
    """Return a sentence if draws from the priors hardly ever give data like the design's."""
    views = _drawn_views(design, points[:_REPLICATES], rng)
    remoteness = np.array([_remoteness(view.values) for view in views])
    worst = remoteness.max(axis=0)
    if (p_value := float((worst >= worst[0]).mean())) > _CONFLICT:
        return []
    # A fault of one condition shows in its differences too, so the first view that fails is named.
    fails = (worst >= remoteness[:, :1]).mean(axis=1) <= _CONFLICT
    return [
        note(
            "priors_rule_out_data",
            "The priors all but rule out these data ({evidence}): they hardly ever give {what}. "
            "That pulls a fit away from the data. Check the coding of the table and the units of "
            "the priors, or widen them.",
            evidence=p_text(p_value),
            what=views[int(fails.argmax())].words,
            p_value=p_value,
        )
    ]


def _drawn_views(design: Design, points: ParameterValues, rng: np.random.Generator) -> list[_View]:
    """Return views of the data, and after them of a table from each point."""
    cells, family = design.cells, design.family
    if design.ranked:
        z = ndtri(np.clip(rank_shares(design, points, rng), _EDGE, 1 - _EDGE))
        return [_View(z.std(axis=1, keepdims=True), "mean ranks that lie so close or so far apart")]
    drawn = [
        draw_counts(
            family, design.values(design.cell_layout, part), design.stimulus, cells.trials, rng
        )
        for part in points.chunks(cells.counts.size)
    ]
    return list(_views(design, np.concatenate([cells.counts[None], *drawn])))


def _remoteness(values: np.ndarray) -> np.ndarray:
    """Return how far each table lies from its nearest neighbours, against what is usual."""
    distance = scipy.spatial.KDTree(values).query(values, [_NEIGHBOURS + 1])[0][:, 0]
    return np.asarray(distance / (np.quantile(distance, _USUAL) + _SLIGHT))


class _Scores:
    """Tables of counts, as the mean answer in some sets of cells, for each `part` of stimuli."""

    def __init__(self, design: Design, tables: np.ndarray, marks: np.ndarray) -> None:
        self.totals, self.trials = tables @ marks, design.cells.trials
        level = np.unique(design.cells.stimulus, return_inverse=True)[1]
        self.parts = min(int(level.max()) + 1, _PARTS_OF_A_CURVE)
        self.part = level * self.parts // (level.max() + 1)

    def within(self, group: np.ndarray) -> np.ndarray:
        """Return z as (tables, groups, parts). A group without some part has NaN there."""
        index, size = group * self.parts + self.part, (group.max() + 1) * self.parts
        with np.errstate(invalid="ignore"):
            share = sum_rows(self.totals, index, size) / np.bincount(index, self.trials, size)
        z = ndtri(_EDGE + (1 - 2 * _EDGE) * share)
        return np.asarray(z.reshape(len(z), -1, self.parts))


def _views(design: Design, tables: np.ndarray) -> Iterator[_View]:
    """Yield views of single conditions, and never of several pooled.

    If each of many conditions has a prior of its own, their mean is all but fixed at its centre.
    Ordinary data lie far from that, and yet no estimate suffers.
    """
    steps, (condition, names) = np.linspace(0, 1, tables.shape[-1]), _conditions(design)
    trials = np.bincount(condition, design.cells.trials)
    fullest = np.argsort(-trials, kind="stable")[:_MOST_CONDITIONS].tolist()
    scores = _Scores(design, tables, steps)
    z = scores.within(condition)
    if design.family.stimulus_kind == "binary":  # Conditions may share their noise trials.
        z = np.where(np.isnan(z), scores.within(0 * condition), z)
    for c in fullest:
        words = f"answers like those for {names[c]}" if names[c] else "answers like these"
        yield _View(np.nan_to_num(z[:, c]), words)
    first, *others = fullest
    for c in others:
        words = f"such a difference between {names[first]} and {names[c]}"
        yield _View(np.nan_to_num(z[:, c] - z[:, first]), words)
    if len(steps) > 2:
        extremity = _Scores(design, tables, np.abs(2 * steps - 1)).within(condition)[:, first]
        yield _View(np.nan_to_num(extremity), "this use of the ends of the scale")
    for grouping in design.groupings:
        assert design.cells.frame is not None
        member = group_rows(design.cells.frame, columns=grouping.columns)[0]
        # The cells of other conditions make one more group, which is then left out.
        z = scores.within(np.where(condition == first, member + 1, 0))[:, 1:]
        # People's mean is their bias, and the difference between the stimuli their sensitivity.
        z = np.dstack([z.mean(axis=2), np.diff(z)])[:, np.isfinite(z[0]).all(axis=1)]
        if z.shape[1] > 1:
            yield _View(z.std(axis=1), f"such differences between {members(design, grouping).many}")


def _conditions(design: Design) -> tuple[np.ndarray, list[str]]:
    """Number the cells by their predictors, with a covariate cut in two, and name the numbers."""
    if design.cells.frame is None:
        return np.zeros(len(design.cells), dtype=int), [""]
    frame = design.cells.frame[design.predictor_columns].copy()
    for column in set(covariates(design)) & set(frame):
        frame[column] = np.where(frame[column] > frame[column].median(), "high", "low")
    number, first = group_rows(frame)
    rows, shown = frame.iloc[first], list(design.presented_columns)
    names = condition_names(rows.drop(columns=shown))
    if shown:
        items = (" against ".join(level_labels(row)) for row in rows[shown].to_numpy().tolist())
        names = [", ".join(filter(None, pair)) for pair in zip(items, names, strict=True)]
    return number, names


def absurdities(design: Design, points: ParameterValues) -> list[Note]:
    """Return a sentence for each parameter and SD whose prior piles up on absurd values."""
    found = [
        _absurd_parameter(design, p, points)
        for p in design.parameters
        if design.predictors[p.name].blocks
    ]
    found += [_absurd_law(design, law, points) for law in design.laws.values()]
    for grouping, own in zip(design.groupings, points.groups, strict=True):
        for k in grouping.with_own_sd:
            effect = grouping.effects[k]
            limit = (
                _reach(effect.parameter)[1].max()
                * effect.typical_size
                / effect.parameter.effect_scale
            )
            chances = np.array([0, (own.sd[:, k] > limit).mean()])
            words = sd_words(design, grouping, effect)
            found.append(_piled_up(words, [grouping.sd_name(k)], chances, np.array([0, limit])))
    return [each for each in found if each]


def _reach(parameter: Parameter) -> tuple[float, np.ndarray]:
    """Return the middle of a parameter's working values, and how far either way is sensible."""
    reach = np.full(2, _EFFECTS * parameter.effect_scale, dtype=float)
    if parameter.prior is None:
        return 0.0, reach
    default = parse_prior(parameter.prior, parameter.name).within(
        *parameter.link.bounds, parameter.name
    )
    middle, *ends = parameter.link.forward(
        numpy_ops, default.quantile(np.array([0.5, 0.025, 0.975]))
    )
    return float(middle), np.maximum(reach, _INTERVALS * np.abs(np.array(ends) - middle))


def _absurd_parameter(design: Design, parameter: Parameter, points: ParameterValues) -> Note | None:
    name, link = parameter.name, parameter.link
    working = Quantity(name, lambda v: v.working[name], (name,), size=parameter.size)
    draws = make_grid(design, working, GridRequest(average_over=())).estimand(points)
    middle, reach = _reach(parameter)
    limits = middle + np.array([-1, 1]) * reach
    chances = np.array([(draws < limits[0]).mean(axis=0), (draws > limits[1]).mean(axis=0)])
    # To believe that a lapse rate or the like is next to nothing is not absurd.
    if not parameter.is_main and np.isfinite(link.bounds[0]):
        chances[0] = 0
    worst = chances[:, chances.sum(axis=0).argmax()]
    return _piled_up(
        parameter.spoken,
        [name],
        worst,
        link.inverse(numpy_ops, limits),
        bool(design.predictors[name].encoder),
    )


def _absurd_law(design: Design, law: Law, points: ParameterValues) -> Note | None:
    """Judge a law's value in its middle condition, since at the ends a sound prior is very wide."""
    governed, own = law.governs, law_parameters(design, law)
    draws = make_grid(design, governed.name, GridRequest(average_over=())).estimand(points)
    middle, reach = _reach(governed)
    limits = governed.link.inverse(numpy_ops, middle + np.array([-1, 1]) * reach)
    chances = np.median(
        [(draws < limits[0]).mean(axis=0), (draws > limits[1]).mean(axis=0)], axis=1
    )
    # A law may well start from the bottom of the range.
    chances[0] *= governed.link.kind not in ("softplus", "logit")
    if not own or chances.sum() < _LAW_PILED_UP:
        return None
    return _piled_up(governed.spoken, [p.name for p in own], chances, limits)


def _piled_up(
    spoken: str, keys: list[str], chances: np.ndarray, limits: np.ndarray, has_effects: bool = False
) -> Note | None:
    """Return the sentence, if the `chances` below one limit and above the other are large."""
    if chances.sum() < _PILED_UP:
        return None
    sides = [
        f"{side} {_limit_text(limit)}"
        for side, limit, chance in zip(("below", "above"), limits, chances, strict=True)
        if chance > _WORTH_NAMING
    ]
    return note(
        "priors_absurd",
        "The priors put {spoken} {where} with a chance of {chance}, which is beyond what such an "
        "experiment could measure. Check the units of the prior for {named}{effects}, or narrow "
        "it.",
        spoken=spoken,
        where=" or ".join(sides),
        chance=f"{chances.sum():.0%}" if chances.sum() < 0.99 else "99% or more",
        key=keys[0],
        named=and_list([f"`{key}`" for key in keys]),
        effects=" and of any for its coefficients" if has_effects else "",
    )


def _limit_text(limit: float) -> str:
    """Return a limit to two figures, or to as many as keep a rate from reading as 1."""
    return f"{limit:.6f}".rstrip("0") if 0.99 < limit < 1 else significant(limit, 2)
