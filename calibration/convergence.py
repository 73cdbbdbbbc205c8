"""How often a realistic hierarchy converges on the sampler's first run. The data are simulated."""

import signal
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

import senspy_bayes as sb
from calibration.scales import SCALES, scale_model
from calibration.studies import STUDIES

_EACH, _LEAST_SHARE = 5, 0.95
_SUBJECTS, _CHANCES = (5, 8, 12, 20, 40, 80, 200), (0.15, 0.15, 0.2, 0.2, 0.15, 0.1, 0.05)
_TRIALS = (5, 20, 100)
_TERMS = {
    "subjects only": "1",
    "three conditions": "condition",
    "a slope by subject": "dose",
}
# The main parameter of a typical subject, of one at chance, and of one at ceiling.
_LEVELS = {"d_prime": (1.5, 0.01, 6.0), "location": (0.3, 6.0, -6.0), "mu": (0.4, 0.001, 0.999)}
_STRETCHES = (1, 0, 5)  # Of a scale of items, for the same three subjects.
_ODD_SHARE = 0.1
_DEFAULT_TUNE = 400  # Naming it gives the default's first run, and no other.
_MOST_SECONDS = 600  # Of CPU time. A study that takes longer is stopped, and counts as a failure.
_MOST_REPLICATES = 20  # In one block of an overdispersed test.


class Case(NamedTuple):
    study: str
    subjects: int
    trials: int
    terms: str
    odd: bool
    seed: int

    def model(self) -> sb.Model:
        blank, truths = self._scale() if self.study in SCALES else self._task()
        rng = np.random.default_rng(self.seed)
        # Each SD is a fifth to three fifths of its prior's scale.
        sds = {
            grouping.sd_name(k): effect.typical_size * rng.uniform(0.2, 0.6)
            for grouping in blank.design.groupings
            for k, effect in enumerate(grouping.effects)
        }
        typical, *extremes = (blank.simulate({**each, **sds}, seed=self.seed) for each in truths)
        if self.odd:
            each = max(round(_ODD_SHARE * self.subjects), 1)
            for i, extreme in enumerate(extremes):
                rows = typical["who"] // each == i
                typical.loc[rows] = extreme.loc[rows]
        given = blank.specification
        return sb.Model(given.family, typical, blank.formulas, subject=given.subject)

    def _task(self) -> tuple[sb.Model, list[dict[str, Any]]]:
        study = STUDIES[self.study]
        blank = study.model(self.trials, self.subjects)
        if blank.design.family.overdispersed:
            blank = study.model(min(self.trials, _MOST_REPLICATES), self.subjects)
        family, table = blank.specification.family, blank.data
        main = family.parameters()[0].name
        if self.terms != "subjects only" or family.overdispersed:
            conditions = pd.DataFrame({"condition": list("abc"), "dose": [-0.5, 0, 0.5]})
            table = table.merge(conditions, how="cross")
        if family.overdispersed:  # A `subject` would make one block of each.
            slope = "1 + dose" if self.terms == "a slope by subject" else "1"
            blank = sb.Model(family, table, f"{_TERMS[self.terms]} + ({slope} | who)")
        else:
            blank = sb.Model(family, table, _TERMS[self.terms], subject="who")
        return blank, [{**study.others, main: level} for level in _LEVELS[main]]

    def _scale(self) -> tuple[sb.Model, list[dict[str, Any]]]:
        values = SCALES[self.study][-1]
        truths = [{**values, "d_prime": by * np.array(values["d_prime"])} for by in _STRETCHES]
        return scale_model(self.study, self.trials, self.subjects), truths


def cases() -> list[Case]:
    rng = np.random.default_rng(1)
    return [
        Case(
            name,
            int(rng.choice(_SUBJECTS, p=_CHANCES)),
            int(rng.choice(_TRIALS)),
            str(rng.choice(list(_TERMS) if name in STUDIES else ["subjects only"])),
            bool(rng.random() < 1 / 3),
            i,
        )
        for i, name in enumerate([*STUDIES] * _EACH + [*SCALES] * _EACH)
    ]


class _TooSlow(BaseException):
    """Like an interrupt, it must pass through the fit's own handling of errors."""


def _give_up(number: int, frame: object) -> NoReturn:
    raise _TooSlow


def outcome(case: Case) -> tuple[bool, bool, bool, bool]:
    """Return the three results of `_fitted`, all false if it is stopped, and whether it was."""
    signal.signal(signal.SIGPROF, _give_up)
    signal.setitimer(signal.ITIMER_PROF, _MOST_SECONDS)
    try:
        return *_fitted(case), False
    except _TooSlow:
        return False, False, False, True
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def _fitted(case: Case) -> tuple[bool, bool, bool]:
    """Return whether the first run is ok, whether it is the only one, and whether the last is ok.

    The sampler also repeats a run that passes its checks only narrowly.
    """
    with warnings.catch_warnings(action="ignore", category=sb.FitWarning):
        model = case.model()
        first = last = model.fit(seed=case.seed, progress=False)
        assert last.inference.draws is not None
        if not (once := last.inference.draws.info["attempts"] == 1):
            first = model.fit(seed=case.seed, tune=_DEFAULT_TUNE, progress=False)
    return first.status == "ok", once, last.status == "ok"


def first_runs(executor: Executor) -> Iterator[dict[str, object]]:
    """Simulated hierarchies of every family that are `ok` at the defaults."""
    every = cases()
    found = pd.DataFrame(every)
    found[["first", "once", "end", "stopped"]] = list(executor.map(outcome, every))
    parts = {
        "5 or 8 subjects": found["subjects"] <= 8,
        "80 or 200 subjects": found["subjects"] >= 80,
        "5 trials a cell": found["trials"] == 5,
        "100 trials a cell": found["trials"] == 100,
        "Some subjects at chance and at ceiling": found["odd"],
        "A slope by subject": found["terms"] == "a slope by subject",
        "All": found["seed"] >= 0,
    }
    for name, rows in parts.items():
        first, once, end = found.loc[rows, ["first", "once", "end"]].mean()
        yield {
            "Hierarchies": name,
            "Fits": int(rows.sum()),
            "On the first run": f"{first:.1%}",
            "Not repeated": f"{once:.1%}",
            "In the end": f"{end:.1%}",
            "Stopped": int(found.loc[rows, "stopped"].sum()),
            "Passed": bool(first >= _LEAST_SHARE) if name == "All" else None,
        }
