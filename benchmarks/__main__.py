"""Usage: python -m benchmarks [NAME...]. Prints a Markdown table; fails if a target is missed."""

import compileall
import os
import platform
import sys
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path

from benchmarks import (
    confidence,
    hierarchies,
    hierarchies_at_scale,
    joint,
    laws,
    marginal,
    rankings,
    scaling,
    single_tables,
)

PEERS = ("bambi", "metadpy", "psignifit", "pymc", "senspy")
BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        hierarchies.recognition,
        hierarchies.first_run,
        hierarchies.second_fit,
        hierarchies.ess_rate,
        hierarchies.more_trials,
        hierarchies.more_subjects,
        hierarchies_at_scale.small_hierarchy,
        hierarchies_at_scale.many_products,
        hierarchies_at_scale.ratings,
        hierarchies_at_scale.crossed,
        hierarchies_at_scale.many_items,
        marginal.soup_ml,
        marginal.recognition_ml,
        marginal.crossed_ml,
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
        single_tables.command,
    )
}


def main(names: list[str]) -> int:
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    warnings.simplefilter("ignore")  # The peers warn on ordinary tables.
    # The peers are installed with their bytecode, which a checkout may lack.
    compileall.compile_dir(Path(__file__).parents[1] / "senspy_bayes", quiet=1)
    peers = ", ".join(f"{name} {version(name)}" for name in PEERS)
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {peers}"
    )
    print("\n| Work | Against | Ours | Theirs | Ratio | Target | Met |\n" + "|---" * 7 + "|")
    missed = 0
    with tempfile.TemporaryDirectory() as folder:
        for name in names or BENCHMARKS:
            try:
                rows = list(BENCHMARKS[name](Path(folder)))
            except FileNotFoundError as error:
                print(f"Skipped {name}: {error}", file=sys.stderr)
                continue
            for row in rows:
                ratios = (f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in (row.ratio, row.target))
                cells = [*row[:4], *ratios, "yes" if row.met else "**no**"]
                print(f"| {' | '.join(cells)} |", flush=True)
                missed += not row.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
