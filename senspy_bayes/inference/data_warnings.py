"""Signs that the data run against a model, or cannot inform it."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from senspy_bayes.design.build import plain_design
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.known_parameters import pooled_by_protocol
from senspy_bayes.design.split import split_cells, without_groups
from senspy_bayes.design.words import and_list, names_in, some_names
from senspy_bayes.engines.optimize.newton import best_of
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.optimize.starts import all_choices, default_starts
from senspy_bayes.families.base import Family
from senspy_bayes.families.counts import DOUBTFUL_Z, trend_z
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.differences import COARSE_STEP, central_difference, finite_or_zero
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Note, as_doubt, doubt, joined, note

_MOST_CONDITIONS = 40  # With more, conditions are not examined one by one.
FALSE_ALARMS = 0.05  # At most this share of sound studies has a doubt about any of its groups.
_FALSE_TURNS = 0.01  # And this share has a group whose curve seems to run the other way.
_CLOSE_CALL = 3.0  # In log-likelihood: odds of 20 to 1.
_ROUGH = 0.05  # The tolerance of a search whose result is only compared with that.


def data_notes(design: Design) -> list[Note]:
    cells = design.cells
    unused = [
        name for name, n in zip(cells.answers, cells.counts.sum(axis=0), strict=True) if not n
    ]
    if not unused or len(cells.answers) == 2:
        return []
    return [
        note(
            "unused_answers",
            "Nobody gave the {answer} {answers:list}. Such an answer stays on the scale, but the "
            "data give it no width, so the boundaries on either side of it come together.",
            answer="answer" if len(unused) == 1 else "answers",
            answers=unused,
        )
    ]


def data_doubts(design: Design) -> list[Note]:
    """Return the family's doubts about all the data, or else about single conditions."""
    family, cells = design.family, design.cells
    if doubts := family.doubts(*pooled_by_protocol(design)):
        return list(map(as_doubt, doubts))
    if not design.predictor_columns:
        return []

    split = split_cells(family, cells, design.predictor_columns)
    if len(split) > _MOST_CONDITIONS:
        return []
    each = doubts_among(family, *split.tables(family, design.stimulus, cells.counts), len(split))
    named = zip(names_in(design, split.labels), each, strict=True)
    return [_in_condition(each, name) for name, own in named for each in own]


def _in_condition(about: Note, condition: str) -> Note:
    """Return a doubt of the same kind that says which condition it is about."""
    values = {**about.values, "condition": condition, "about": about}
    return doubt(about.kind, "For {condition}: {about}", **values)


def doubts_among(
    family: Family, stimuli: np.ndarray, tables: np.ndarray, among: int
) -> list[list[Note]]:
    """Return the family's doubts about some of many tables, allowing for their number.

    A family doubts one sound table in 100. A z grows with the root of the trials, so a doubt that
    stands with a share of them is one that a stricter test would have too (Bonferroni).
    """
    share = min((DOUBTFUL_Z / ndtri(FALSE_ALARMS / max(among, 1))) ** 2, 1)
    return [
        list(map(as_doubt, family.doubts(x, counts))) if family.doubts(x, counts * share) else []
        for x, counts in zip(stimuli, tables, strict=True)
    ]


def refuse_unusable(design: Design, expected: np.ndarray) -> None:
    """Refuse a fit that has given way to doubted data, in some condition."""
    family, split = (
        design.family,
        split_cells(design.family, design.cells, design.predictor_columns),
    )
    (stimuli, seen), (_, fitted) = (
        split.tables(family, design.stimulus, counts) for counts in (design.cells.counts, expected)
    )
    for name, *table in zip(names_in(design, split.labels), stimuli, seen, fitted, strict=True):
        if reason := family._why_unusable(*table):
            raise DataError(joined([f"For {name}:", reason]) if name else reason)


def direction_doubts(design: Design, fitted: ParameterValues, bayesian: bool) -> list[Note]:
    """Doubt a discrete choice, made once for all, if some groups or the whole speak against it."""
    choices, chosen = all_choices(design), fitted.fixed[0, design.discrete]
    open_choices = [p for p in design.parameters if len(p.choices) > 1]
    names, spoken = [p.name for p in open_choices], and_list([p.spoken for p in open_choices])
    if len(choices) == 1 or not (bayesian or design.predictor_columns):
        return []
    columns = list(dict.fromkeys([*design.predictor_columns, *design.group_columns[:1]]))
    doubts = []
    if bayesian and _gain(design, [], choices, chosen)[0][0] > -_CLOSE_CALL:
        doubts.append(
            doubt(
                "direction_unclear",
                "The data barely settle {quantity}. This posterior takes the likelier one for "
                "granted, so it is no evidence of a slope. If you know which it is, give the "
                "option {parameters:list}.",
                quantity=spoken,
                parameters=names,
            )
        )
    if columns:
        gains, labels = _gain(design, columns, choices, chosen)
        # Someone who only guesses can fit the other way better too, so the trend must be clear.
        clear = np.abs(_trends(design, columns)) > -ndtri(_FALSE_TURNS / len(gains))
        if (against := (gains > _CLOSE_CALL) & clear).any():
            others = np.array(labels)[against].tolist()
            doubts.append(
                doubt(
                    "some_run_the_other_way",
                    "The model takes {quantity} to be the same throughout, but the answers run the "
                    "other way for {named}. Chance does that in under {false_alarms:.0%} of sound "
                    "studies. The estimates do not describe those answers: check how they were "
                    "coded, or fit them separately with {@fit_each}.",
                    quantity=spoken,
                    named=some_names(others, most=5),
                    parameters=names,
                    groups=others,
                    false_alarms=_FALSE_TURNS,
                )
            )
    return doubts


def unidentified(design: Design, at: ParameterValues) -> list[str]:
    """Return the parameters that no answers to this design's trials could tell apart.

    The model is locally identified if the slopes in its coordinates are linearly independent. They
    are taken of the log-likelihoods of made-up tables: all of each answer in turn, and an even mix.
    """
    if design.ranked:  # Ballots that leave a value open are refused when the model is built.
        return []
    design, free = without_groups(design), np.flatnonzero(~design.discrete)
    categories = design.cells.counts.shape[1]
    shares = np.vstack([np.eye(categories), np.full(categories, 1 / categories)])
    tables = np.floor(design.cells.trials[:, None] * shares[:, None])
    # Slightly off the estimate, which may lie where an even likelihood has no slope.
    # A law's parameters stay, since another value may take it out of its range.
    of_laws = [bool(p.parameter.part_of) for p in design.predictors.values() for _ in p.constant]
    centre = np.where(design.discrete | of_laws, at.fixed, np.clip(at.fixed, -2, 2) + 0.1)

    def fits(direction: np.ndarray, step: float) -> np.ndarray:
        values = design.values(design.cell_layout, ParameterValues(centre + step * direction))
        family, stimulus = design.family, design.stimulus
        return np.concatenate(
            [family.log_likelihood(numpy_ops, values, stimulus, t).ravel() for t in tables]
        )

    with np.errstate(all="ignore"):
        slopes = [
            central_difference(partial(fits, each), COARSE_STEP)
            for each in np.eye(design.size)[free]
        ]
    matrix = finite_or_zero(np.array(slopes))
    # Rows are scaled to length 1, so that units do not matter. One that is only rounding becomes 0.
    norms = np.linalg.norm(matrix, axis=1, keepdims=True)
    matrix = np.divide(matrix, norms, out=np.zeros_like(matrix), where=norms > 5e-7)
    spreads, directions = np.linalg.eigh(matrix @ matrix.T)
    # A coordinate is open if it has a real part in a direction that changes nothing.
    undetermined = free[(np.abs(directions[:, spreads < 1e-13]) > 0.05).any(axis=1)]
    return [
        n
        for n, p in design.predictors.items()
        if any(p.index.start <= j < p.index.stop for j in undetermined)
    ]


def _trends(design: Design, columns: list[object]) -> np.ndarray:
    """Return for each group the z of a rank test that its last answer rises with the stimulus."""
    split = split_cells(design.family, design.cells, columns)
    tables = zip(*split.tables(design.family, design.stimulus, design.cells.counts), strict=True)
    return np.array([trend_z(x.ravel(), counts[:, 0], counts[:, -1]) for x, counts in tables])


def _gain(
    design: Design, columns: list[object], choices: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Return how much better each group's data fit with another choice, and the groups' names."""
    plain, labels = plain_design(design), [""]
    stimulus, counts = design.stimulus[None], design.cells.counts[None]
    if design.cells.frame is not None:
        split = split_cells(design.family, design.cells, columns)
        stimulus, counts = split.tables(design.family, design.stimulus, design.cells.counts)
        labels = names_in(design, split.labels)
    objective = Objective.of(plain, "map").of_tables(counts, stimulus)
    table = np.tile(np.arange(len(counts)), len(choices))
    with np.errstate(all="ignore"):
        starts = default_starts(objective)[table]
        # The known parameters of laws come last, and the plain design has none of them.
        of_task = choices[:, : plain.discrete.sum()]
        starts[..., plain.discrete] = of_task.repeat(len(counts), axis=0)[:, None]
        fixed_mask = np.tile(plain.discrete, (len(table), 1))
        best = best_of(objective, starts, table, fixed_mask, _ROUGH).value.reshape(len(choices), -1)
    own = (choices == chosen).all(axis=1)
    return best[~own].max(axis=0) - best[own][0], labels
