"""The jobs that sample a large hierarchy with the default settings. They run on older commits too.

`seconds` reach from the table to the fit, with the imports that the fit makes.
"""

from functools import partial
from importlib import import_module
from pathlib import Path

import pandas as pd

import senspy_bayes as sb
from benchmarks.inputs import scratch
from benchmarks.jobs import peak_gigabytes
from benchmarks.timing import Figures
from benchmarks.yes_no_models import HIERARCHIES, yes_no_priors
from measuring.cpu import with_seconds

_PEOPLE = "1 + (1 | sub)"


def model_of(kind: str, table: pd.DataFrame) -> sb.Model:
    """Return a model with every formula written out, so that each commit fits the same one."""
    if kind == "ratings":
        formulas = dict.fromkeys(["d_prime", "criterion", "spread"], _PEOPLE) | {"sigma": "1"}
        family = sb.Rating(stimulus="cond", response="resp")
        return sb.Model(family, table[["sub", "cond", "resp"]], formulas)
    if kind in ("crossed", "uncorrelated"):
        priors = yes_no_priors("sub", "item") if kind == "uncorrelated" else None
        return HIERARCHIES[kind].model(table.assign(yes=1 * (table["resp"] > 2)), priors)
    d_prime = "product + (1 | sub)" if kind == "products" else _PEOPLE
    return sb.Model(
        sb.YesNo(stimulus="cond", response="yes", trials="n"),
        table,
        {"d_prime": d_prime, "criterion": _PEOPLE},
    )


def gradient(kind: str, path: str) -> Figures:
    older = (Path(sb.__file__).parent / "engines" / "native").exists()
    modules = ("pilot", "native.density") if older else ("sample.pilot", "sample.density")
    pilots, densities = (import_module(f"senspy_bayes.engines.{name}") for name in modules)
    design = model_of(kind, pd.read_csv(path)).design
    pilot = pilots.run_pilot(design)
    density = (densities.native_density if older else densities.compiled_density)(design, pilot)
    return {"seconds": min(with_seconds(partial(density, pilot.centre))[1] for _ in range(100))}


def fitted(kind: str, path: str, afterwards: bool = False, seed: int | None = 1) -> Figures:
    model, building = with_seconds(partial(model_of, kind, pd.read_csv(path)))
    fit, sampling = with_seconds(partial(model.fit, seed=seed, progress=False))
    summary, summarising = with_seconds(fit.summary)
    found = {"seconds": building + sampling, "sampling": sampling, "summary": summarising}
    found["gigabytes"] = peak_gigabytes()
    if afterwards:
        found["check"] = with_seconds(fit.check)[1]
        found["save"] = with_seconds(partial(fit.save, scratch() / "fit.nc"))[1]
        found["report"] = with_seconds(partial(fit.report, scratch() / "report.html"))[1]
    d_prime, ess = fit.estimates("d_prime")["estimate"].mean(), summary["ess_bulk"].min()
    return {**found, "d_prime": d_prime, "ess": ess, "ok": fit.status == "ok"}
