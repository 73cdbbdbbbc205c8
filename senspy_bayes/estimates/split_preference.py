"""What "similar" cannot show in a choice between two products.

There d′ is the panel's net choice. Two camps with opposite tastes cancel in it, and look like one
panel that does not mind. Only the share of ties can tell them apart, against that of a pair whose
samples are the same.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from senspy_bayes.design.cells import sum_by
from senspy_bayes.design.design import Design
from senspy_bayes.design.split import split_cells
from senspy_bayes.design.words import names_in
from senspy_bayes.estimates.question import Question
from senspy_bayes.families.two_products import chooses_between_two
from senspy_bayes.support.messages import Note, doubt, note

_SIGNIFICANT = 0.001  # Nobody asked for this test, so it is strict.
_FEWEST_EXPECTED = 5  # The usual condition for Pearson's χ².


def split_notes(design: Design, question: Question, passed: ArrayLike) -> list[Note]:
    """Return what must be said beside verdicts of which any `passed` as similar."""
    if question.test != "similarity" or not np.any(passed):
        return []
    if not chooses_between_two(design.family):
        return []
    caveat = note(
        "similar_on_average",
        "“Similar” means that neither product is chosen much more often. It does not show that "
        "people find them alike: two camps with opposite choices give the same d′. To tell, allow "
        "a tie, and compare the share of ties with that for a placebo pair of identical samples.",
    )
    return [*_tie_doubts(design), caveat]


def _tie_doubts(design: Design) -> list[Note]:
    """Doubt likeness if some conditions have fewer ties than others, by Pearson's χ² test."""
    if design.family.categories != 3:
        return []
    split = split_cells(design.family, design.cells, design.predictor_columns)
    counts = sum_by(split.group, design.cells.counts[split.cell], len(split))
    ties, totals = counts[:, 1], counts.sum(axis=1)
    share = ties.sum() / totals.sum()
    kept = np.flatnonzero(totals * min(share, 1 - share) >= _FEWEST_EXPECTED)
    if len(kept) < 2:
        return []
    ties, totals = ties[kept], totals[kept]
    if not 0 < (share := ties.sum() / totals.sum()) < 1:
        return []
    chi_square = ((ties - share * totals) ** 2 / (totals * share * (1 - share))).sum()
    if chdtrc(len(kept) - 1, chi_square) >= _SIGNIFICANT:
        return []
    shares, names = ties / totals, names_in(design, split.labels.iloc[kept])
    return [
        doubt(
            "ties_differ",
            "Ties make up {fewest:.0%} of the answers for {where_fewest}, but {most:.0%} for "
            "{where_most}. Where ties are rarer, people may be split into two camps, which a d′ "
            "near 0 hides. Contrast `tau` between the conditions before you call the products "
            "alike.",
            fewest=shares.min(),
            where_fewest=names[shares.argmin()],
            most=shares.max(),
            where_most=names[shares.argmax()],
        )
    ]
