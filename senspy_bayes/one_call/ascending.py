"""Best-estimate thresholds from ascending forced-choice series, as in ASTM E679."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from senspy_bayes.design.cells import Cells, group_rows, sum_by
from senspy_bayes.design.display import PandasStyleTable
from senspy_bayes.design.matrices import name_rows
from senspy_bayes.design.specification import Specification
from senspy_bayes.design.split import table_by_group
from senspy_bayes.engines.settings import make_settings
from senspy_bayes.families.counts import DOUBTFUL_Z, trend_z
from senspy_bayes.families.forced_choice.protocols import get_protocol
from senspy_bayes.families.psychometric.family import Psychometric
from senspy_bayes.fit import Fit
from senspy_bayes.fitting.run import run
from senspy_bayes.inference.estimands import of_quantities
from senspy_bayes.support.arguments import check_true_or_false, checked_level
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, doubt, doubts_first, note, warn_doubts
from senspy_bayes.tables.plain_types import with_columns
from senspy_bayes.tables.read import read_table

_CURVE_POINTS = 60  # Enough for the plotted curve to look smooth.
# Accuracy that falls with a z beyond this makes us ask whether the values are dilutions. The bar is
# low because one short series cannot give a much larger z.
_FALLS = 1.0


class _SeriesThreshold(NamedTuple):
    trials: int
    highest_missed: float
    log: float  # The natural logarithm of the threshold.
    beyond: str  # "below" or "above" if the series was extended at that end, or else empty.


def best_estimate_thresholds(
    data: object,
    *,
    stimulus: Hashable,
    response: Hashable,
    subject: Hashable = None,
    series: Hashable = None,
    levels: Sequence[object] | None = None,
    protocol: str = "3afc",
    double: bool = False,
    where: Any = None,
    conf_level: float = 0.95,
    dilution: bool | None = None,
) -> pd.DataFrame:
    """Return each person's geometric mean of the highest concentration missed and the next one up.

    With no miss, or a miss at the top, the series is extended by one step, and `beyond` says so.
    ``attrs["group"]`` is the geometric mean over people, with its t interval `ci_group` and the
    SD of their log₁₀ thresholds `sd_log10`. ``attrs["curve_threshold"]`` is where a log-logistic
    curve through all the answers is halfway from guessing to always right.

    Parameters
    ----------
    data, where
        A table with one answer a row, and the rows to keep, as for `Model`.
    stimulus, response, subject
        The columns of the concentration, of right or wrong, and of the person.
    series
        The column that tells a person's repeated series apart. Their geometric mean is taken.
    levels
        The codes of a wrong and a right answer, if they are not plain.
    protocol, double
        The task at each step, which sets the curve's guessing rate.
    conf_level
        The level of `ci_group`.
    dilution
        Whether `stimulus` is a dilution, so that a larger value is a weaker sample. Thresholds are
        then dilutions too. It must be given if accuracy falls as the value rises.

    Examples
    --------
    >>> table = {"who": [*"AAAABBBB"], "ppm": [1, 2, 4, 8] * 2, "right": [0, 0, 1, 1, 1, 0, 0, 1]}
    >>> found = best_estimate_thresholds(table, stimulus="ppm", response="right", subject="who")
    >>> found["threshold"].round(2).tolist(), round(found.attrs["group"], 2)
    ([2.83, 5.66], 4.0)
    """
    level, guess = checked_level(conf_level), get_protocol(protocol, double).guess
    family = Psychometric(stimulus=stimulus, response=response, levels=levels)
    by = [column for column in (subject, series) if column is not None]
    cells, split = table_by_group(family, read_table(data, where=where), by)
    if (least := cells.stimulus.min()) <= 0:
        raise DataError(
            Message(
                "Concentrations must be above 0, but {column!r} has {least:g}. Give them in their "
                "own units, not as logarithms, and leave out blanks with {@where}.",
                column=stimulus,
                least=least,
            )
        )
    _check_direction(cells, stimulus, dilution)
    answered = (cells.trials > 0)[split.cell]
    thresholds = [
        _series(cells, split.cell[(split.group == group) & answered], name, bool(dilution))
        for group, name in enumerate(name_rows(split.labels))
    ]
    each = pd.DataFrame(thresholds, columns=_SeriesThreshold._fields)
    people = split.labels.iloc[:, [] if subject is None else [0]]
    person, first = group_rows(people)
    groups = each.groupby(person)
    logs = groups["log"].mean()
    results = {
        "trials": groups["trials"].sum(),
        "highest_missed": groups["highest_missed"].agg("min" if dilution else "max"),
        "threshold": np.exp(logs),
        "beyond": groups["beyond"].agg(lambda ends: " and ".join(sorted(set(ends) - {""}))),
    }
    table = with_columns(people.iloc[first].reset_index(drop=True), results)
    half = stdtrit(logs.count() - 1, (1 + level) / 2) * logs.sem()
    table.attrs = {
        "group": float(np.exp(logs.mean())),
        "ci_group": tuple(np.exp(logs.mean() + np.array([-half, half])).tolist()),
        "sd_log10": float(logs.std() / np.log(10)),
        "conf_level": level,
        **_curve(cells, guess, str(stimulus), bool(dilution)),
    }
    notes = list(cells.notes)
    if outside := int((results["beyond"] != "").sum()):
        notes.append(
            note(
                "series_extended",
                "For {people:,} of {total:,} people the series was extended by one step, so their "
                "thresholds may lie farther out. Test them on a wider range.",
                people=outside,
                total=len(table),
            )
        )
    if np.isnan(table.attrs["curve_threshold"]):
        notes.append(
            note(
                "curve_undetermined",
                "The answers do not determine a curve, so it has no threshold.",
            )
        )
    if cells.counts[:, 1].sum() < guess * cells.trials.sum():
        notes.append(
            doubt(
                "fewer_than_guessing",
                "Fewer answers are right than by guessing. Check {@levels} and {@protocol}.",
            )
        )
    table.attrs["notes"] = doubts_first(notes)
    warn_doubts(notes)
    return PandasStyleTable.of(table)


def _check_direction(cells: Cells, name: Hashable, dilution: bool | None) -> None:
    """Refuse answers that get worse as the samples are taken to get stronger."""
    if dilution is not None:
        check_true_or_false("dilution", dilution)
    z = trend_z(cells.stimulus, *cells.counts.T)
    if dilution is None and z < -_FALLS:
        raise DataError(
            Message(
                "Accuracy falls as {column!r} rises. If it is a dilution, so that a larger value "
                "is a weaker sample, give {@dilution=True}. If it is a concentration, give "
                "{@dilution=False}, and check that right and wrong are not swapped.",
                column=name,
            )
        )
    if (-z if dilution else z) < -DOUBTFUL_Z:
        raise DataError(
            Message(
                "Accuracy is clearly lowest at the values of {column!r} that are read as the "
                "strongest samples. Check {@dilution}, and that {@levels} lists the wrong answer "
                "first.",
                column=name,
            )
        )


def _series(cells: Cells, own: np.ndarray, name: str, dilution: bool) -> _SeriesThreshold:
    """Return the threshold of the series whose cells are `own`."""
    if not len(own):
        return _SeriesThreshold(trials=0, highest_missed=np.nan, log=np.nan, beyond="")
    own = own[np.argsort(cells.stimulus[own])]
    if dilution:  # The series runs from the weakest sample to the strongest.
        own = own[::-1]
    x, whose = cells.stimulus[own], f" of {name}" if name else ""
    if (repeated := cells.trials[own] > 1).any():
        raise DataError(
            Message(
                "The series{whose} has several answers at {concentration:g}. Name the column of "
                "the people as {@subject}, and that of their repeated series as {@series}.",
                whose=whose,
                concentration=x[repeated][0],
            )
        )
    if len(x) < 2:
        raise DataError(f"The series{whose} has one concentration, but a threshold needs two.")
    logs = np.log(x)
    # One more step at each end, as large as its neighbour. The weaker is taken as missed, and the
    # stronger as found, so that the last miss always has a step after it.
    steps = np.r_[2 * logs[0] - logs[1], logs, 2 * logs[-1] - logs[-2]]
    missed = np.r_[True, cells.counts[own, 0] > 0, False]
    last_miss = int(np.flatnonzero(missed)[-1])
    beyond = ""
    if last_miss == 0:
        beyond = "above" if dilution else "below"
    elif last_miss == len(x):
        beyond = "below" if dilution else "above"
    return _SeriesThreshold(
        trials=len(x),
        highest_missed=x[last_miss - 1] if last_miss else np.nan,
        log=steps[last_miss : last_miss + 2].mean(),
        beyond=beyond,
    )


def _curve(cells: Cells, guess: float, name: str, dilution: bool) -> dict[str, object]:
    """Return the threshold of the curve through all the answers, and what its plot needs."""
    answered = cells.trials > 0
    x, step = np.unique(cells.stimulus[answered], return_inverse=True)
    counts = sum_by(step, cells.counts[answered], len(x))
    direction = "falling" if dilution else "rising"
    family = Psychometric(log_x=True, guess=guess, lapse=0, direction=direction)
    specification = Specification.of_counts(family, x, counts)
    fit = Fit.of(run(specification, make_settings(method="ml", seed=0), any_intervals=True))
    estimand = of_quantities(fit.design, [fit.design.family.threshold((1 + guess) / 2)])
    threshold = fit.inference.summarise(estimand, None).estimate.item()
    curve = {"stimulus": name, "guess": guess, "x": x.tolist()}
    curve["observed"] = (counts[:, 1] / counts.sum(axis=1)).tolist()
    if fit.status != "ok" or not 0 < threshold < np.inf:
        return {"curve_threshold": np.nan, "curve": curve}
    grid = np.geomspace(x[0], x[-1], _CURVE_POINTS)
    curve |= {"grid": grid.tolist(), "fitted": fit.predict({"x": grid})["estimate"].tolist()}
    return {"curve_threshold": threshold, "curve": curve}
