"""The jobs that sample a hierarchical yes/no model, by this package or by bambi."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from benchmarks.timing import Figures
from measuring.cpu import with_seconds


def ours(table: pd.DataFrame) -> tuple[Any, str]:
    import senspy_bayes as sb

    model = sb.Model(sb.YesNo(stimulus="isold", response="sayold"), table, subject="subno")
    return model.fit(progress=False).idata, "d_prime"


def written_out(table: pd.DataFrame) -> tuple[Any, str]:
    from benchmarks.yes_no_models import HIERARCHIES, yes_no_priors

    priors = yes_no_priors("subno") | {"cor(subno)": "LKJ(1)"}
    model = HIERARCHIES["recognition"].model(table.rename(columns={"sayold": "yes"}), priors)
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


_FITS: dict[str, Callable[[pd.DataFrame], tuple[Any, str]]] = {
    "ours": ours,
    "written out": written_out,
    "bambi": bambi,
    "bambi on counts": bambi_counts,
}


def sampled(side: str, *paths: str) -> Figures:
    """Fit each table in turn, and return the figures of the last."""
    for path in paths:
        (tree, name), seconds = with_seconds(partial(_FITS[side], pd.read_csv(path)))
    import arviz_stats

    posterior = tree["posterior"].to_dataset()
    ess = min(float(values.min()) for values in arviz_stats.ess(posterior).data_vars.values())
    return {"seconds": seconds, "d_prime": float(posterior[name].median()), "ess": ess}
