"""Letter groups: items that share a letter are not shown to differ."""

from collections.abc import Iterable
from string import ascii_letters

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def shown_to_differ(comparisons: pd.DataFrame, alpha: float) -> np.ndarray:
    """Mark the differences that are shown: by the adjusted p-value, the plain one or the interval.

    >>> shown_to_differ(pd.DataFrame({"p_value": [0.01, 0.04], "p_adjusted": [0.02, 0.08]}), 0.05)
    array([ True, False])
    """
    for name in ("p_adjusted", "p_value"):
        if name in comparisons:
            return (comparisons[name] <= alpha).to_numpy()
    return ((comparisons["lower"] > 0) | (comparisons["upper"] < 0)).to_numpy()


def letter_groups(estimates: ArrayLike, different: Iterable[tuple[int, int]]) -> list[str]:
    """Return each item's letters, from the positions of the pairs that differ.

    Two items share a letter if and only if they are no such pair. The largest estimate has "a".
    This is Piepho's (2004) insert-and-absorb algorithm.

    >>> letter_groups([0.2, 1.5, 0.9], [(0, 1)])
    ['b', 'a', 'ab']
    """
    rank = np.argsort(np.argsort(-np.asarray(estimates, dtype=float), kind="stable")).tolist()
    groups = {frozenset(rank)}
    # In order of rank, the groups on the way stay few.
    for pair in sorted(sorted((rank[a], rank[b])) for a, b in different):
        split = {group for group in groups if group.issuperset(pair)}
        groups -= split
        parts = {group - {item} for group in split for item in pair}
        groups |= {part for part in parts if not any(part < other for other in groups | parts)}
    ordered = sorted(map(sorted, groups))
    return ["".join(_letter(i) for i, group in enumerate(ordered) if r in group) for r in rank]


def _letter(index: int) -> str:
    lap, place = divmod(index, len(ascii_letters))
    return f"{ascii_letters[place]}{lap or ''}"
