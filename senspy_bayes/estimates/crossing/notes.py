"""What a reader must know of some crossings: which they are, and where they cannot be trusted."""

import numpy as np

from senspy_bayes.design.words import column_words, names_in, people, some_names
from senspy_bayes.estimates.crossing.curves import Curves
from senspy_bayes.estimates.crossing.estimand import Crossings
from senspy_bayes.estimates.phrases import amount, opening
from senspy_bayes.support.messages import Message, Note, doubt, note

# By a direction's sign: what a curve does, what it does to get to the value, and where it then is.
_WAYS = {1: ("rises", "rise", "above"), -1: ("falls", "fall", "below")}
_CHOOSE = Message(" To choose between rising and falling, give {@crossing}.")
_ROUNDING = 1e-9  # A crossing so little outside the data, as a share of their range, is inside.


def is_within(tested: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Mark the values (…, curves) that lie in their curves' (lowest or highest, curves) ranges."""
    slack = _ROUNDING * (tested[1] - tested[0])
    return (x >= tested[0] - slack) & (x <= tested[1] + slack)


def meaning_notes(crossings: Crossings, *, one_of_several: bool = False) -> list[Note]:
    """Say what the crossings are, and doubt them if others could be meant."""
    curves, signs, facts = crossings.curves, crossings.signs, _facts(crossings)
    how = f"{_WAYS[signs[0]][0]} to {'the value' if one_of_several else facts['shown']}"
    if np.ptp(signs):
        how = f"reaches {facts['shown']}: falling{_for(curves, signs < 0)}, and otherwise rising"
    notes = [
        note("crossing", "The threshold is the {name} at which {quantity} {how}.", how=how, **facts)
    ]
    if curves.plan.groups.ranked:
        notes.append(
            note(
                "crossing_of_quantile",
                "It is given at a quantile of the population: there that share of {many} are at "
                "the value or past it.",
                many=people(curves.design).many,
            )
        )
    elif curves.plan.groups.integrated or len(curves.rows.full) > len(curves):
        notes.append(
            note(
                "crossing_of_mean",
                "It is where the mean curve gets there, and not a mean of separate thresholds.",
            )
        )
    if crossings.recross.any():
        notes.append(
            doubt(
                "crosses_again",
                "{opening} passes {shown} more than once within the tested range{rows}. Only the "
                "first place at which it {how} is given.{cure}",
                cure="" if crossings.chosen else _CHOOSE,
                rows=_for(curves, crossings.recross),
                how=f"{_WAYS[signs[0]][0]} to it" if not np.ptp(signs) else "does",
                **facts,
            )
        )
    for sign, (_, verb, _) in _WAYS.items():
        if (assumed := crossings.assumed & (signs == sign)).any():
            notes.append(
                doubt(
                    "direction_assumed",
                    "Over the tested range of {name}, {quantity} neither clearly rises nor clearly "
                    "falls{rows}. The threshold is taken to be where it would {verb} to the value. "
                    "If the opposite is meant, give {@crossing=other}.",
                    rows=_for(curves, assumed),
                    verb=verb,
                    other="falling" if sign > 0 else "rising",
                    **facts,
                )
            )
    return notes


def estimate_doubts(crossings: Crossings, estimate: np.ndarray) -> list[Note]:
    """Doubt the estimates that lie outside the data, or do not exist."""
    curves, facts, doubts = crossings.curves, _facts(crossings), []
    if (outside := np.isfinite(estimate) & ~is_within(curves.tested, estimate)).any():
        doubts.append(
            doubt(
                "crossing_extrapolated",
                "{opening} reaches {shown} only outside the tested range of {name}{range}{rows}. "
                "That threshold rests on the model's formula alone.",
                range=_tested(curves, outside),
                rows=_for(curves, outside),
                **facts,
            )
        )
    for sign, (_, verb, beyond) in _WAYS.items():
        if (never := (estimate == np.inf) & (crossings.signs == sign)).any():
            doubts.append(
                doubt(
                    "never_reached",
                    "{opening} does not {verb} to {shown}{rows}, as far as the fitted curve can be "
                    "followed. The threshold is given as ∞.",
                    verb=verb,
                    rows=_for(curves, never),
                    **facts,
                )
            )
        if (passed := (estimate == -np.inf) & (crossings.signs == sign)).any():
            doubts.append(
                doubt(
                    "already_passed",
                    "{opening} is already {beyond} {shown} {start}{rows}. The threshold is given "
                    "as −∞.",
                    beyond=beyond,
                    start=_from_the_start(curves),
                    rows=_for(curves, passed),
                    **facts,
                )
            )
    if (unknown := np.isnan(estimate)).any():
        doubts.append(
            doubt(
                "crossing_undetermined",
                "The fit does not determine where {quantity} reaches {shown}{rows}, so there is "
                "no estimate.",
                rows=_for(curves, unknown),
                **facts,
            )
        )
    return doubts


def interval_notes(
    crossings: Crossings, estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> list[Note]:
    """Say which intervals are open, and which leave the data although their estimates do not."""
    curves, facts, notes = crossings.curves, _facts(crossings), []
    if (open_ := (upper == np.inf) & (estimate < np.inf)).any():
        notes.append(
            note(
                "may_never_reach",
                "The data allow that {quantity} never reaches {shown}{rows}, so the interval has "
                "no upper limit.",
                rows=_for(curves, open_),
                **facts,
            )
        )
    if (open_ := (lower == -np.inf) & (estimate > -np.inf)).any():
        notes.append(
            note(
                "may_have_passed",
                "The data allow that {quantity} is already past {shown} {start}{rows}, so the "
                "interval has no lower limit.",
                start=_from_the_start(curves),
                rows=_for(curves, open_),
                **facts,
            )
        )
    limits = np.array([lower, upper])
    leaves = (np.isfinite(limits) & ~is_within(curves.tested, limits)).any(axis=0)
    leaves &= is_within(curves.tested, estimate) | np.isinf(estimate)
    if leaves.any():
        notes.append(
            note(
                "interval_extrapolated",
                "A limit of the interval lies outside the tested range of {name}{range}{rows}. It "
                "rests on the model's formula alone.",
                range=_tested(curves, leaves),
                rows=_for(curves, leaves),
                **facts,
            )
        )
    return notes


def replicate_notes(crossings: Crossings, values: np.ndarray, called: str) -> list[Note]:
    """Say how many of some (draws, curves) have no crossing. `called` is what the draws are."""
    if not (most := int((~np.isfinite(values)).sum(axis=0).max())):
        return []
    return [
        note(
            "draws_without_crossing",
            "In {some}{most:,} of the {total:,} {called}, {quantity} never reaches {shown} or is "
            "past it from the start. They are kept as ∞ or −∞, and count towards the interval.",
            some="up to " if len(crossings.curves) > 1 else "",
            most=most,
            total=len(values),
            called=called,
            **_facts(crossings),
        )
    ]


def _facts(crossings: Crossings) -> dict[str, object]:
    curves = crossings.curves
    return {
        "quantity": curves.quantity.spoken,
        "opening": opening(curves.quantity),
        "column": curves.over,
        "name": column_words(curves.over),
        "value": crossings.value,
        "shown": f"{crossings.value:.7g}",
    }


def _for(curves: Curves, marked: np.ndarray) -> str:
    """Return " for A and B", or nothing if all the curves are marked."""
    if marked.all():
        return ""
    names = names_in(curves.design, curves.grid.labels)
    return f" for {some_names([names[m] for m in np.flatnonzero(marked).tolist()])}"


def _tested(curves: Curves, marked: np.ndarray) -> str:
    """Return " (0 to 24)", or nothing if the marked curves' ranges differ."""
    ranges = np.unique(curves.tested[:, marked], axis=1)
    if ranges.shape[1] > 1:
        return ""
    low, high = ranges[:, 0]
    return f" ({amount(low, high - low)} to {amount(high, high - low)})"


def _from_the_start(curves: Curves) -> str:
    name, lowest = column_words(curves.over), curves.reach[0]
    if lowest == 0:
        return f"at {name} 0"
    if lowest > 0 and lowest == curves.places.x[0]:
        return f"however near {name} is to 0"
    return f"at the lowest {name} that the curve can be followed to"
