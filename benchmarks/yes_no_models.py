"""Yes/no hierarchies of real studies, written out so that every commit and peer fits the same one.

For a GLMM, each table gets the column `s`, the stimulus less a half. The intercept of that GLMM is
minus the criterion, and the slope of `s` is d′.
"""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

import senspy_bayes as sb
from benchmarks.inputs import study


class Hierarchy(NamedTuple):
    """`terms` are those of both d′ and the criterion. `answer` says which trials are a yes."""

    file: str
    terms: str
    stimulus: str
    answer: str
    trials: str | None = None
    where: str | None = None

    def table(self) -> pd.DataFrame:
        table = pd.read_csv(study(self.file))
        table = table.query(self.where) if self.where else table
        return table.assign(yes=1 * table.eval(self.answer), s=table[self.stimulus] - 0.5)

    def model(self, table: pd.DataFrame, priors: dict[str, str] | None = None) -> sb.Model:
        family = sb.YesNo(stimulus=self.stimulus, response="yes", trials=self.trials)
        formulas = dict.fromkeys(["d_prime", "criterion"], self.terms)
        return sb.Model(family, table, formulas, priors=priors)


_SESSIONS = Hierarchy(
    "gonogo_hedge2018_counts.csv",
    "1 + session + (1 + session | subject)",
    "go",
    "pressed",
    "trials",
)
_CROSSED = Hierarchy("rating_prm09.csv", "1 + (1 | sub) + (1 | item)", "cond", "resp > 2")
HIERARCHIES = {
    "recognition": Hierarchy("yesno_confcontr.csv", "1 + (1 | subno)", "isold", "sayold"),
    "two sessions": _SESSIONS,
    "one session": _SESSIONS._replace(terms="1 + (1 | subject)", where="session == 's1'"),
    "crossed": _CROSSED,
    "uncorrelated": _CROSSED._replace(terms="1 + (1 || sub) + (1 || item)"),
}


def yes_no_priors(*groupings: str) -> dict[str, str]:
    """Return priors for the intercepts and their SDs, since the defaults can differ by commit."""
    priors = {"d_prime": "Normal(0, 2.5)", "criterion": "Normal(0, 1.5)"}
    for name in groupings:
        priors[f"sd(d_prime | {name})"] = "HalfNormal(1)"
        priors[f"sd(criterion | {name})"] = "HalfNormal(0.75)"
    return priors
