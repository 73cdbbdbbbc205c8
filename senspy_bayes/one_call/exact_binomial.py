"""What `discrim` adds to a verdict on a single binomial count."""

from senspy_bayes.estimates.question import Question
from senspy_bayes.inference.count_tests import Binomial
from senspy_bayes.numerics import binomial


def critical_count(count: Binomial, question: Question) -> tuple[int, list[str]]:
    """Return the least extreme count that passes the exact test, and notes on the test."""
    # A two-sided test is about the larger count, at half of alpha if it looks for a difference.
    sides = 2 if question.two_sided and question.test == "difference" else 1
    pc0, total, notes = count.proportion_at(question.limit), count.total, []
    critical = int(binomial.critical_count(total, pc0, question.alpha / sides, question.test))
    if not 0 <= critical <= total:
        notes.append(
            f"With {total:.0f} trials no result could be significant at α = {question.alpha:g}."
        )
    if question.statistic == "wald" and count.correct in (0, total):
        notes.append(
            "The Wald test is undefined when all answers are alike. Use statistic='exact'."
        )
    if question.interval == "wald" and count.correct in (0, total):
        notes.append("The Wald interval is undefined when all answers are alike, and so NaN.")
    return critical, notes
