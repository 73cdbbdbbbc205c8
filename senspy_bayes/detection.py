"""Yes/no and rating experiments, each in one call. `discrimination` describes the results."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from senspy_bayes import measures
from senspy_bayes.design.display import PandasStyleTable
from senspy_bayes.design.priors import Priors
from senspy_bayes.design.split import table_by_group
from senspy_bayes.engines.settings import make_settings
from senspy_bayes.estimates.question import make_question
from senspy_bayes.families.counts import by_stimulus
from senspy_bayes.families.rating import Rating
from senspy_bayes.families.registry import make_family
from senspy_bayes.families.yesno import YesNo
from senspy_bayes.one_call.counts import CountsRequest, analyse_counts, two_by_two, two_rows
from senspy_bayes.one_call.result import Result, captions
from senspy_bayes.support.arguments import Columns
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import Argument, Message, as_doubt, note, warn_doubts
from senspy_bayes.tables.plain_types import with_columns
from senspy_bayes.tables.read import read_table


@described
def yesno(
    *,
    hits: int,
    misses: int,
    false_alarms: int,
    correct_rejections: int,
    test: str | None = None,
    d_prime0: float | None = None,
    alpha: float = 0.05,
    method: str = "ml",
    conf_level: float = 0.95,
    engine: str | None = None,
    priors: Priors | None = None,
    seed: int | None = None,
    statistic: str | None = None,
) -> Result:
    """Analyse a yes/no or A-not-A test. Every closed-form measure gets an interval. See `YesNo`.

    Parameters
    ----------
    statistic
        "likelihood", "barnard", or "exact" for Fisher's test of d′ = 0. By default it is Barnard's
        exact test with few trials or a rare answer, and otherwise the likelihood root.

    Examples
    --------
    >>> result = yesno(hits=75, misses=25, false_alarms=21, correct_rejections=79)
    >>> round(result["d_prime"], 4), round(result["criterion"], 4)
    (1.4809, 0.066)
    """
    given = {
        "correct_rejections": correct_rejections,
        "false_alarms": false_alarms,
        "misses": misses,
        "hits": hits,
    }
    family, counts = YesNo(), two_by_two(given)
    for row, names in zip(counts, YesNo._usual_columns, strict=True):
        if not row.any():
            raise DataError(
                Message(
                    "{first} and {second} are both 0, but d′ needs both kinds of trial.",
                    first=Argument(names[0]),
                    second=Argument(names[1]),
                )
            )
    request = CountsRequest(
        family=family,
        counts=counts,
        question=make_question(family, test, d_prime0, alpha=alpha, statistic=statistic),
        settings=make_settings(method=method, engine=engine, conf_level=conf_level, seed=seed),
        priors=priors,
        shown=["d_prime", "criterion", "hit_rate", "false_alarm_rate", "auc"],
    )
    return analyse_counts(request)


@described
def rating(
    noise_counts: ArrayLike,
    signal_counts: ArrayLike,
    *,
    equal_variance: bool = False,
    method: str = "ml",
    conf_level: float = 0.95,
    engine: str | None = None,
    priors: Priors | None = None,
    seed: int | None = None,
    noise: str = "normal",
) -> Result:
    """Fit an ROC to ratings, with the counts from "sure noise" to "sure signal". See `Rating`.

    Parameters
    ----------
    noise_counts, signal_counts
        How often each rating was given to noise and to signals, from "sure noise" to "sure signal".

    Examples
    --------
    >>> result = rating([101, 77, 5, 3, 9, 5], [6, 8, 3, 2, 6, 175])
    >>> round(result["d_prime"], 3), round(result["sigma"], 3)
    (4.961, 2.607)
    """
    family = Rating(equal_variance=bool(equal_variance), noise=noise)
    request = CountsRequest(
        family=family,
        counts=two_rows(family, noise_counts=noise_counts, signal_counts=signal_counts),
        question=make_question(family),
        settings=make_settings(method=method, engine=engine, conf_level=conf_level, seed=seed),
        priors=priors,
        shown=["d_prime", "sigma", "thresholds"],
        goodness_of_fit=True,
    )
    result = analyse_counts(request)
    areas = ["d_a", "a_z"] if "a_z" in result else ["auc"]
    result.shown = {**result.shown, **captions(result["fit"], areas)}
    return result


@described
def measures_table(
    data: object,
    *,
    by: Columns = None,
    correction: str | None = None,
    where: Any = None,
    **columns: object,
) -> pd.DataFrame:
    """Return the counts, rates and every closed-form measure for each group of a yes/no table.

    ``attrs["notes"]`` says what was left out.

    Parameters
    ----------
    by
        The columns whose groups each get a row.
    correction
        One of those of `measures.correct_rates`.
    **columns
        `YesNo`'s arguments, such as `stimulus` and `response`.

    Examples
    --------
    >>> trials = {"old": [1, 1, 1, 1, 0, 0, 0, 0], "said": [1, 1, 1, 0, 1, 0, 0, 0]}
    >>> measures_table(trials, stimulus="old", response="said")["d_prime"].round(3).item()
    1.349
    """
    family = make_family(YesNo.name, columns)
    cells, split = table_by_group(family, read_table(data, where=where), by)
    tables = by_stimulus(*split.tables(family, cells.stimulus, cells.counts))
    (rejections, alarms), (misses, hits) = (table.T.astype(np.int64) for table in tables)
    rates = measures.correct_rates(hits, misses, rejections, alarms, correction)
    results = {
        "hits": hits,
        "misses": misses,
        "false_alarms": alarms,
        "correct_rejections": rejections,
    }
    results |= {"hit_rate": rates[0], "false_alarm_rate": rates[1]}
    results |= {name: measure(*rates) for name, measure in measures.RATE_MEASURES.items()}
    table, notes = with_columns(split.labels, results), list(cells.notes)
    if empty := int(np.isnan(rates).any(axis=0).sum()):
        notes.append(
            note(
                "rows_lack_trials",
                "{rows:,} of {total:,} rows lack signal or noise trials, so they have no measures.",
                rows=empty,
                total=len(table),
            )
        )
    if extreme := int(np.isin(rates, (0, 1)).any(axis=0).sum()):
        notes.append(
            note(
                "extreme_rates",
                "{rows:,} of {total:,} rows have a rate of 0 or 1, where some measures are "
                "infinite or undefined. {@correction='loglinear'} avoids that.",
                rows=extreme,
                total=len(table),
            )
        )
    doubts = list(map(as_doubt, family.doubts(cells.stimulus[:, None], cells.counts)))
    table.attrs["notes"] = [*doubts, *notes]
    warn_doubts([*notes, *doubts])
    return PandasStyleTable.of(table)
