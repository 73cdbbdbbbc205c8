"""All that a fit holds. Summaries, checks, plots and reports are functions of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from senspy_bayes.arguments import checked_level
from senspy_bayes.design.design import Design
from senspy_bayes.design.specification import Specification
from senspy_bayes.engines.settings import Method, Settings
from senspy_bayes.errors import DataError
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.maximum import Maximum
from senspy_bayes.inference.posterior import Posterior


@dataclass(frozen=True, eq=False, repr=False)
class FitState:
    """`notes` say what happened. The `doubts` among them were also raised as warnings."""

    specification: Specification
    settings: Settings
    inference: Inference
    status: str = "ok"
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    versions: Mapping[str, str] = field(default_factory=dict)
    optim_result: Mapping[str, object] | None = None

    @property
    def design(self) -> Design:
        return self.specification.design

    @property
    def method(self) -> Method:
        return self.settings.method

    @property
    def converged(self) -> bool:
        return self.status != "not_converged"

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood at the estimates, without binomial or multinomial constants."""
        return self.inference.loglik

    def level(self, conf_level: float | None) -> float:
        return self.settings.conf_level if conf_level is None else checked_level(conf_level)

    def posterior_for(self, purpose: str) -> Posterior:
        if not isinstance(self.inference, Posterior):
            raise DataError(f"{purpose} needs a posterior. Fit with method='bayes'.")
        return self.inference

    def maximum_for(self, purpose: str) -> Maximum:
        if not isinstance(self.inference, Maximum):
            raise DataError(
                f"{purpose} needs a fit with method='ml' or 'map', without group terms."
            )
        return self.inference
