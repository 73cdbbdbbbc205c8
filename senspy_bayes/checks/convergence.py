"""Whether a fit can be trusted, in plain words."""

from dataclasses import dataclass
from html import escape
from textwrap import fill

from senspy_bayes.estimates.summary import summary_estimand
from senspy_bayes.inference.base import Convergence
from senspy_bayes.inference.fit_state import FitState


@dataclass(frozen=True, repr=False)
class Diagnosis(Convergence):
    """How the fitting went, with every doubt about the fit among the `problems`."""

    @property
    def ok(self) -> bool:
        return not self.problems

    @property
    def headline(self) -> str:
        return "The fitting went well." if self.ok else "Read this before you use the results."

    def __repr__(self) -> str:
        items = (
            fill(s, 100, initial_indent="- ", subsequent_indent="  ")
            for s in [*self.problems, *self.findings]
        )
        return "\n".join([self.headline, *items])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(s)}</li>" for s in [*self.problems, *self.findings])
        return f"<p><strong>{self.headline}</strong></p><ul>{items}</ul>"


def diagnose(fit: FitState) -> Diagnosis:
    found = fit.inference.diagnose(*summary_estimand(fit.design))
    problems = list(dict.fromkeys([*found.problems, *fit.doubts]))
    return Diagnosis(found.findings, problems, found.figures)
