"""Prints a Markdown table, and fails if a target is missed. A stopped run resumes."""

import compileall
import os
import platform
import sys
import warnings

from benchmarks import (
    bayes_factors,
    conditions,
    confidence,
    hierarchies,
    hierarchies_at_scale,
    joint,
    laws,
    marginal,
    rankings,
    scaling,
    separated,
    single_tables,
)
from benchmarks.marginal_peers import r_versions
from benchmarks.rows import COLUMNS
from measuring.command import as_cells, journals_for, parser_for, print_heading, print_row, run_all
from measuring.journal import Journal
from measuring.sources import PACKAGE, ROOT, library_versions

PEERS = ("bambi", "glmm", "gpboost", "metadpy", "psignifit", "pymc", "senspy")
BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        hierarchies.recognition,
        hierarchies.first_run,
        hierarchies.second_fit,
        hierarchies.recognition_since,
        hierarchies.ess_rate,
        hierarchies.more_trials,
        hierarchies.more_subjects,
        hierarchies_at_scale.small_hierarchy,
        hierarchies_at_scale.many_products,
        hierarchies_at_scale.ratings,
        hierarchies_at_scale.crossed,
        hierarchies_at_scale.uncorrelated_posterior,
        hierarchies_at_scale.many_items,
        marginal.soup_ml,
        marginal.recognition_ml,
        marginal.crossed_ml,
        marginal.gonogo_summary,
        marginal.gonogo_laplace,
        marginal.uncorrelated_ml,
        separated.separated_mixture,
        conditions.many_conditions,
        conditions.many_profiles,
        bayes_factors.dod_bayes_factor,
        laws.power_law,
        laws.power_law_ml,
        joint.joint,
        confidence.meta_d,
        scaling.many_pairs,
        rankings.many_rankings,
        single_tables.dod_ml,
        single_tables.dod_batch,
        single_tables.dod_power,
        single_tables.dod_posterior,
        single_tables.lapse_posterior,
        single_tables.lapse_ml,
        single_tables.command,
    )
}


def show(name: str, journal: Journal) -> int:
    rows = journal.rows(lambda: (as_cells(row.by_column()) for row in BENCHMARKS[name](journal)))
    missed = 0
    try:
        for cells in rows:
            missed += print_row(cells)
    except FileNotFoundError as error:
        print(f"Skipped {name}: {error}", file=sys.stderr)
    return missed


def main() -> int:
    given = parser_for("benchmarks", __doc__).parse_args()
    libraries = library_versions("bench", "examples")
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    peers = sorted(each for each in libraries if each.split()[0] in PEERS) + r_versions()
    journals = journals_for("benchmarks", BENCHMARKS, given, [machine, *peers, *libraries])
    warnings.simplefilter("ignore")  # The peers warn on ordinary tables.
    # The peers are installed with their bytecode, which a checkout may lack.
    compileall.compile_dir(ROOT / PACKAGE, quiet=1)
    print(", ".join([machine, *peers]), end="\n\n")
    print_heading(COLUMNS)
    return run_all(journals, show)


if __name__ == "__main__":
    sys.exit(main())
