"""Usage: python -m calibration [NAME...]. Prints Markdown tables; fails if a check does."""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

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


def main(names: list[str]) -> int:
    if unknown := set(names) - set(CHECKS):
        sys.exit(f"No check {', '.join(unknown)}. Choose from {', '.join(CHECKS)}.")
    warnings.simplefilter("ignore", sb.FitWarning)
    failures = 0
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as executor:
        for name in names or CHECKS:
            print(f"\n{CHECKS[name].__doc__}\n")
            for i, row in enumerate(CHECKS[name](executor)):
                if not i:
                    print(f"| {' | '.join(row)} |\n{'|---' * len(row)}|")
                row["Passed"] = {True: "yes", False: "**no**", None: ""}[row["Passed"]]
                failures += row["Passed"] == "**no**"
                print(f"| {' | '.join(map(str, row.values()))} |", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
