"""Prints a Markdown table for each check, and fails if one does. A stopped run resumes."""

import sys
import warnings
from concurrent.futures import Executor
from functools import partial

import senspy_bayes as sb
from calibration.assessors import assessors, directions
from calibration.confidence import classical_meta_d
from calibration.convergence import first_runs
from calibration.decisions import few_trials, many_comparisons
from calibration.defaults import default_coverage, default_power, false_positives
from calibration.intervals import coverage, exact, hierarchies, ranks
from calibration.joint import joint_correlations
from calibration.law_searches import law_searches
from calibration.laws import law_ranks, law_units, laws
from calibration.marginal import alarms, marginal
from calibration.people import correlations, correlations_ml, projections
from calibration.protocols import protocols
from calibration.rankings import ranking_coverage, ranking_false_positives, ranking_ranks
from calibration.scaling import scale_coverage, scale_ranks
from calibration.similarity import similarity
from calibration.terms import null_terms
from measuring.command import as_cells, journals_for, parser_for, print_heading, print_row, run_all
from measuring.journal import Journal
from measuring.pool import ResumingExecutor, worker_pool
from measuring.sources import library_versions

CHECKS = {
    check.__name__: check
    for check in (
        false_positives,
        default_coverage,
        default_power,
        null_terms,
        coverage,
        exact,
        classical_meta_d,
        marginal,
        ranks,
        hierarchies,
        scale_coverage,
        scale_ranks,
        ranking_coverage,
        ranking_ranks,
        ranking_false_positives,
        laws,
        law_ranks,
        law_units,
        law_searches,
        correlations,
        correlations_ml,
        projections,
        joint_correlations,
        first_runs,
        alarms,
        few_trials,
        many_comparisons,
        similarity,
        assessors,
        directions,
        protocols,
    )
}


def show(pool: Executor, name: str, journal: Journal) -> int:
    check, missed = CHECKS[name], 0
    print(f"\n{check.__doc__}\n")
    rows = journal.rows(lambda: map(as_cells, check(ResumingExecutor(pool, journal))))
    for i, cells in enumerate(rows):
        if not i:
            print_heading(cells)
        missed += print_row(cells)
    return missed


def main() -> int:
    parser = parser_for("calibration", __doc__)
    parser.add_argument("--workers", type=int, help="processes to use; by default, one a core")
    given = parser.parse_args()
    journals = journals_for("calibration", CHECKS, given, library_versions(), ["measuring.pool"])
    quieten = partial(warnings.simplefilter, "ignore", sb.FitWarning)
    quieten()
    with worker_pool(given.workers, quieten) as pool:
        return run_all(journals, partial(show, pool))


if __name__ == "__main__":
    sys.exit(main())
