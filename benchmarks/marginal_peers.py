"""How each peer fits a hierarchy by ML, with the standard errors of its coefficients."""

import shutil

import numpy as np
import pandas as pd

from benchmarks.inputs import scratch
from benchmarks.jobs import whole_process
from benchmarks.timing import Figures, warm
from benchmarks.yes_no_models import HIERARCHIES

_SCRIPT = """
if (!suppressMessages(require({package}))) quit(status = 0)
d <- read.csv(commandArgs(TRUE)[1]); P <- binomial("probit")
seconds <- sapply(1:{repeats}, function(i) sum(system.time({{
  fit <<- {call}; se <<- sqrt(diag(as.matrix(vcov(fit))))
}})[1:2]))
cat(median(seconds), {answer})
"""
_VERSIONS = """
cat(paste("R", getRversion()))
for (name in c("lme4", "ordinal")) try(cat(",", name, format(packageVersion(name))), TRUE)
"""


def r_versions() -> list[str]:
    if not shutil.which("Rscript"):
        return []
    return whole_process(["Rscript", "-e", _VERSIONS.strip()])["printed"].split(", ")


def in_r(table: pd.DataFrame, package: str, call: str, answer: str, repeats: int) -> Figures:
    """Return the median CPU time of a call, and the numbers that `answer` lists."""
    script, data, printed = scratch() / "fit.R", scratch() / "table.csv", ""
    if shutil.which("Rscript"):
        script.write_text(
            _SCRIPT.format(package=package, call=call, answer=answer, repeats=repeats)
        )
        table.to_csv(data, index=False)
        printed = whole_process(["Rscript", script, data])["printed"]
    if not printed:
        raise FileNotFoundError(f"it needs R and its package {package}.")
    seconds, *numbers = map(float, printed.split())
    return {"seconds": seconds, "answer": numbers}


def by_glmm(name: str, terms: str) -> Figures:
    """Fit the go/no-go study. Its formulas have no products, so the columns are made first."""
    table = HIERARCHIES[name].table().eval("share = yes / trials")
    table = table.assign(later=1.0 * (table["session"] == "s2")).eval("s_later = s * later")
    formula, trials = f"share ~ {terms} + (1 + {terms} | subject)", table["trials"].to_numpy(float)

    def fit() -> Figures:
        import glmm

        found = glmm.fit(table, formula, family="binomial", link="probit", weights=trials)
        return {"beta": found.beta, "se": found.se, "loglik": found.loglik}

    found = warm(fit)
    # Its likelihood is of the counts, and ours of the trials in the order that they came.
    found["loglik"] -= _log_orders(trials, table["yes"].to_numpy())
    return found


def _log_orders(trials: np.ndarray, yes: np.ndarray) -> float:
    from scipy.special import gammaln

    return float((gammaln(trials + 1) - gammaln(yes + 1) - gammaln(trials - yes + 1)).sum())


def by_gpboost() -> Figures:
    table = HIERARCHIES["uncorrelated"].table().assign(one=1.0).eval("s_again = s")

    def fit() -> Figures:
        import gpboost

        model = gpboost.GPModel(
            likelihood="bernoulli_probit",
            group_data=table[["sub", "item"]],
            group_rand_coef_data=table[["s", "s_again"]],
            ind_effect_group_rand_coef=[1, 2],
            # Its default is iterative, which here is slower and gives rougher standard errors.
            matrix_inversion_method="cholesky",
        )
        model.fit(table["yes"], X=table[["one", "s"]])
        beta, se = model.get_coef(std_err=True).to_numpy()
        return {"beta": beta, "se": se, "loglik": -model.get_current_neg_log_likelihood()}

    return warm(fit)
