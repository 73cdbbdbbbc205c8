"""One process that fits a hierarchical yes/no model to each table, and prints JSON.

Usage: python -m benchmarks.hierarchy_job ours|bambi|bambi-counts TABLE.csv...
"""

import json
import os
import sys
import time
from typing import Any

import pandas as pd

from benchmarks.timing import peak_gigabytes


def ours(table: pd.DataFrame) -> tuple[Any, str]:
    import senspy_bayes as sb

    model = sb.Model(sb.YesNo(stimulus="isold", response="sayold"), table, subject="subno")
    return model.fit(progress=False).idata, "d_prime"


def bambi(table: pd.DataFrame, response: str = "sayold", family: str = "bernoulli") -> Any:
    import bambi as bmb

    table = table.assign(x=table["isold"] - 0.5, subno=table["subno"].astype(str))
    model = bmb.Model(f"{response} ~ x + (x | subno)", table, family=family, link="probit")
    # With its default sampler bambi is several times slower, which would flatter us.
    options = {"inference_method": "nutpie", "cores": os.cpu_count(), "progressbar": False}
    return model.fit(draws=1000, chains=4, **options), "x"


def bambi_counts(table: pd.DataFrame) -> tuple[Any, str]:
    counts = table.groupby(["subno", "isold"], as_index=False)["sayold"].agg(yes="sum", n="size")
    return bambi(counts, "p(yes, n)", "binomial")


def main(side: str, *paths: str) -> None:
    fit = {"ours": ours, "bambi": bambi, "bambi-counts": bambi_counts}[side]
    for path in paths:
        start = time.perf_counter()
        tree, name = fit(pd.read_csv(path))
        seconds = time.perf_counter() - start
    import arviz_stats

    posterior = tree["posterior"].to_dataset()
    ess = min(float(values.min()) for values in arviz_stats.ess(posterior).data_vars.values())
    found = {"seconds": seconds, "d_prime": float(posterior[name].median()), "ess": ess}
    print("\n" + json.dumps({**found, "gigabytes": peak_gigabytes()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
