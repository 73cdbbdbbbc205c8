"""The result of fitting a model."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping
from concurrent.futures import Executor
from dataclasses import fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from senspy_bayes import display
from senspy_bayes.arguments import Columns, checked_seed, whole_number
from senspy_bayes.checks.convergence import Diagnosis, diagnose
from senspy_bayes.checks.crosscheck import crosscheck
from senspy_bayes.checks.goodness_of_fit import GoodnessOfFit, goodness_of_fit
from senspy_bayes.checks.predictive import PredictiveCheck, predictive_check
from senspy_bayes.checks.prior_sensitivity import Sensitivity, prior_sensitivity
from senspy_bayes.comparison.ranking import compare_fits
from senspy_bayes.engines.optimize.bootstrap import bootstrap
from senspy_bayes.engines.sample.bayes_factor import log_bayes_factor
from senspy_bayes.errors import DataError, warn
from senspy_bayes.estimates.contrasts import contrast
from senspy_bayes.estimates.predict import predict
from senspy_bayes.estimates.reference_grid import make_grid
from senspy_bayes.estimates.summary import shown_summary, summary, summary_estimand, variable_of
from senspy_bayes.estimates.verdicts import make_question, verdict_table
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.bootstrapped import Bootstrapped
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.storage import netcdf
from senspy_bayes.storage.idata import to_idata
from senspy_bayes.storage.netcdf import save

if TYPE_CHECKING:
    from senspy_bayes.model import Model


class Fit(FitState):
    """A fitted model, from `Model.fit`, `load`, or the "fit" key of a one-call result.

    Attributes
    ----------
    status
        "ok", "boundary", "unbounded", "unidentified" or "not_converged".
    notes, doubts
        Sentences about what happened. The doubts among them were also raised as warnings.
    settings
        The method, engine, confidence level, seed and sampler settings.

    Examples
    --------
    >>> import senspy_bayes as sb
    >>> fit = sb.yesno(hits=40, misses=10, false_alarms=10, correct_rejections=40)["fit"]
    >>> fit.estimates("auc").round(3)
       estimate    sd  lower  upper
    0     0.883  0.04  0.789  0.945
    """

    @classmethod
    def of(cls, fit: FitState) -> Self:
        return cls(**{field.name: getattr(fit, field.name) for field in fields(FitState)})

    @cached_property
    def model(self) -> Model:
        """The model that was fitted."""
        from senspy_bayes.model import Model

        return Model.of(self.specification)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws, sampler statistics and data, for ArviZ."""

        return to_idata(self)

    @property
    def quantities(self) -> list[str]:
        """The names that `estimates`, `contrast` and `draws` take."""
        return list(self.design.quantities)

    def summary(self, conf_level: float | None = None) -> pd.DataFrame:
        """Return a typical subject's parameters, then group SDs, correlations and coefficients.

        The columns are estimate, sd, lower, upper, r_hat, ess_bulk and ess_tail. Under Bayes these
        are the median, SD and equal-tailed interval. SDs and coefficients are on the link scale.
        """
        return summary(self, conf_level)

    def estimates(
        self,
        name: str | Quantity,
        by: Columns = None,
        *,
        average_over: Columns = None,
        conf_level: float | None = None,
    ) -> pd.DataFrame:
        """Return a parameter or derived quantity for each value of the columns in `by`.

        `by` is the quantity's own predictors by default, and those left out are averaged over.
        With a grouping column in `by` each subject has a row. With it in `average_over` the result
        is the mean of the population that the subjects come from; otherwise, a typical subject's.
        """

        grid = make_grid(self.design, name, by, average_over)
        return grid.table(self.inference.summarise(grid.estimand, self.level(conf_level)))

    def threshold(
        self,
        performance: float,
        by: Columns = None,
        *,
        average_over: Columns = None,
        conf_level: float | None = None,
    ) -> pd.DataFrame:
        """Return the stimulus value at which a psychometric function reaches a proportion."""
        quantity = self.design.family.threshold(performance)
        table = self.estimates(quantity, by, average_over=average_over, conf_level=conf_level)
        if not np.isfinite(table["estimate"]).all():
            warn(
                f"A curve never reaches {performance:g}, or is flat, so its threshold is not "
                "finite."
            )
        return table

    def contrast(
        self,
        name: str | float,
        column: Columns,
        *,
        reference: Hashable = None,
        by: Columns = None,
        rope: ArrayLike | None = None,
        average_over: Columns = None,
        conf_level: float | None = None,
    ) -> pd.DataFrame:
        """Return differences in a quantity between the levels of a column, later minus earlier.

        A proportion as `name` compares the thresholds at it. `reference` is a level to subtract
        from all others, and `by` names columns within whose levels to compare. `rope` is the
        largest difference that does not matter, or its two limits. Bayes gives `prob_positive`
        and `prob_in_rope`; ML gives a Wald `p_value`. None is adjusted for multiple comparisons.
        """

        quantity = self.design.family.threshold(name) if isinstance(name, float) else name
        return contrast(
            self,
            quantity,
            column,
            reference=reference,
            by=by,
            rope=rope,
            average_over=average_over,
            conf_level=conf_level,
        )

    def verdict(
        self,
        test: str = "similarity",
        *,
        d_prime0: float | None = None,
        pd0: float | None = None,
        alpha: float = 0.05,
        by: Columns = None,
    ) -> pd.DataFrame:
        """Decide whether d′ or pd is below a limit ("similarity") or above it ("difference").

        With subject effects the decision is about the panel's mean, not the typical assessor.
        """

        return verdict_table(
            self, make_question(self.design.family, test, d_prime0, pd0, alpha), by
        )

    def predict(self, new_data: object = None, conf_level: float | None = None) -> pd.DataFrame:
        """Return the probability of the second answer for each row, or of every answer on a scale.

        Rows without the grouping column are a typical subject's. The default is the fitted cells.
        """

        return predict(self, new_data, conf_level)

    def draws(self, *names: str) -> pd.DataFrame:
        """Return the draws or bootstrap replicates of quantities, by default the summary's."""

        if (points := self.inference.replicates) is None:
            raise DataError(
                "Without a bootstrap, `draws` needs a posterior. Fit with method='bayes'."
            )
        if not names:
            labels, estimand = summary_estimand(self.design)
            return pd.DataFrame(estimand(points), columns=labels)
        variables = [variable_of(self.design, self.design.quantity(name)) for name in names]
        return pd.concat(
            [pd.DataFrame(v.estimand(points), columns=v.row_names) for v in variables], axis=1
        )

    def bootstrap(
        self,
        n: int = 2000,
        *,
        seed: int | None = None,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> Fit:
        """Return this ML or MAP fit with percentile intervals from a parametric bootstrap."""
        maximum = self.maximum_for("A bootstrap")
        n = whole_number("n", n, least=1, limit="bootstrap replicates")
        seed = self.settings.seed if seed is None else checked_seed(seed)
        refits = bootstrap(maximum.modes, n, seed, executor, progress)
        inference = Bootstrapped(maximum.modes, refits=refits)
        notes = [note for note in self.notes if note not in maximum.notes()]
        return replace(self, inference=inference, notes=[*notes, *inference.notes()])

    def bayes_factor(self) -> float:
        """Return how much likelier the data are under this model's priors than if d′ = 0."""

        with np.errstate(over="ignore"):
            return float(np.exp(log_bayes_factor(self.design, self.settings.seed)))

    def goodness_of_fit(self) -> GoodnessOfFit | None:
        """Return an ML fit's deviance, df and p-value; `None` where that test does not hold."""
        return None if self.settings.uses_priors else goodness_of_fit(self.design, self.loglik)

    def crosscheck(self) -> pd.DataFrame:
        """Return `closed_form`, `ml` and `posterior` for each quantity and group, and `agrees`."""

        return crosscheck(self)

    def diagnose(self) -> Diagnosis:
        """Return R-hat, ESS, divergences and any doubts in plain words, with what to try."""
        return diagnose(self)

    def check(
        self, by: Columns = None, *, prior: bool = False, seed: int | None = None
    ) -> PredictiveCheck:
        """Compare the observed proportions with predicted ones, and name the subjects who misfit.

        `by` names the subject columns, by default the first grouping's. With `prior`, the
        predictions come from the prior.
        """

        return predictive_check(self, by, prior=prior, seed=seed)

    def sensitivity(self) -> Sensitivity:
        """Return how far each estimate moves when the prior is strengthened or weakened."""

        return prior_sensitivity(self)

    def plot(self, kind: str = "fit", **options: Any) -> Any:
        """Draw a plot, and return its Axes or an array of them. By default, the model and the data.

        The kinds are "fit", "latent", "roc", "zroc", "forest", "predictive" and "bootstrap", which
        take `ax=`; and ArviZ's "trace", "rank", "pair", "energy" and "prior_posterior".
        """
        from senspy_bayes.plots.kinds import plot

        return plot(self, kind, **options)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
    ) -> None:
        """Write one self-contained HTML page of findings, plots, checks and methods.

        `tables` adds results by their headings, such as those of `contrast` and `verdict`.
        """
        from senspy_bayes.report.page import write_report

        write_report(self, path, title, tables)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the data, specification and results to one netCDF file, for `load` or ArviZ."""

        save(self, path)

    def _parts(self) -> tuple[str, list[str], list[Any]]:
        table, how = shown_summary(self), display.describe_method(self.method, self.level(None))
        title = f"{display.describe_data(self.design)}; {how}; status {self.status}"
        return title, ["", *table], list(table.astype(object).itertuples())

    def __repr__(self) -> str:
        title, header, rows = self._parts()
        return display.as_text(title, display.text_table(header, rows), self.notes)

    def _repr_html_(self) -> str:
        title, header, rows = self._parts()
        return display.as_html(title, display.html_table(header, rows), self.notes)


def load(path: str | os.PathLike[str]) -> Fit:
    """Return the fit that `Fit.save` wrote. The file is read as data: nothing in it is run."""

    return Fit.of(netcdf.load(path))


def compare(fits: Mapping[str, Any], *, by: Columns = None) -> pd.DataFrame:
    """Rank fits of the same data: posteriors by PSIS-LOO, ML fits by AIC and likelihood ratio.

    LOO leaves out one trial at a time, or all the trials of one level of the column `by`.
    """

    if isinstance(fits, Mapping):
        fits = {
            name: fit.get("fit") if isinstance(fit, dict) else fit for name, fit in fits.items()
        }
    return compare_fits(fits, by)
