"""The result of fitting a model."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from senspy_bayes.checks.comparison.bayes_factor import BayesFactor, bayes_factor
from senspy_bayes.checks.comparison.ranking import compare_fits
from senspy_bayes.checks.comparison.term_factors import term_factors
from senspy_bayes.checks.crosscheck import crosscheck
from senspy_bayes.checks.diagnosis import Diagnosis, diagnose, sensitivity_of
from senspy_bayes.checks.goodness_of_fit import GoodnessOfFit, goodness_of_fit
from senspy_bayes.checks.predictive.check import PredictiveCheck, predictive_check
from senspy_bayes.checks.priors.sensitivity import Sensitivity, prior_sensitivity
from senspy_bayes.design import display
from senspy_bayes.design.words import display_names
from senspy_bayes.estimates.anova import joint_tests
from senspy_bayes.estimates.contrasts import ContrastRequest, contrast
from senspy_bayes.estimates.crossing.compared import optional_crossing
from senspy_bayes.estimates.crossing.table import CrossingRequest, crossing_table
from senspy_bayes.estimates.grid_request import At, GridRequest
from senspy_bayes.estimates.named import draws_table, estimates_by_name
from senspy_bayes.estimates.people.correlation import correlation_table
from senspy_bayes.estimates.people.pairing import pairing_of
from senspy_bayes.estimates.people.reliability import reliability_table
from senspy_bayes.estimates.predict import predict
from senspy_bayes.estimates.question import make_question
from senspy_bayes.estimates.rank_sums import rank_sums
from senspy_bayes.estimates.ranking import ranking
from senspy_bayes.estimates.summary import summary
from senspy_bayes.estimates.tables import (
    quantity_of,
    threshold_table,
)
from senspy_bayes.estimates.trend.table import trend_table
from senspy_bayes.estimates.verdicts import verdict_table
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.fitting.assessors import assessor_table
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.report.names import report_names
from senspy_bayes.report.printed import printed_fit
from senspy_bayes.support.arguments import Columns, checked_seed, whole_number
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import as_note, warn_doubts

if TYPE_CHECKING:
    import xarray as xr

    from senspy_bayes.model import Model


class Fit(display.Shown, FitState):
    """A fitted model, from `Model.fit`, `load`, or the "fit" key of a one-call result.

    Attributes
    ----------
    status
        "ok", "boundary", "unbounded", "unidentified" or "not_converged". It describes the main
        parameters' population values, so a group SD or a lapse rate of 0 leaves it "ok".
    notes, doubts
        Sentences about what happened. The doubts among them were also raised as warnings.
    settings
        The method, engine, confidence level, seed and sampler settings.

    Examples
    --------
    >>> import senspy_bayes as sb
    >>> fit = sb.yesno(hits=40, misses=10, false_alarms=10, correct_rejections=40)["fit"]
    >>> fit.estimates("d_prime")
    estimate    sd  lower  upper
        1.68  0.29   1.13   2.26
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
        """The draws, data and predictions for ArviZ and PyMC, with the log-likelihood by trial."""
        from senspy_bayes.pymc_bridge.idata import to_idata

        return to_idata(self)

    def to_idata(self, unit: Hashable = "trial") -> xr.DataTree:
        """Return `idata` with the answers, predictions and log-likelihood all by one unit.

        Parameters
        ----------
        unit
            "trial" for one answer a trial, counted from 0; "cell" for the counts of like trials;
            or a column of the table, over whose levels they are summed.
        """
        from senspy_bayes.pymc_bridge.idata import to_idata

        return to_idata(self, unit)

    @property
    def quantities(self) -> list[str]:
        """The names that `estimates`, `contrast`, `trend` and `draws` take."""
        return list(self.design.quantities)

    @described
    def summary(self, conf_level: float | None = None) -> pd.DataFrame:
        """Return a typical subject's parameters, then group SDs, correlations and coefficients.

        The columns are estimate, sd, lower, upper, r_hat, ess_bulk and ess_tail. Under Bayes these
        are the median, SD and equal-tailed interval. SDs and coefficients are on the link scale.
        The maximum of a hierarchy adds `df`.
        """
        return display.NotedTable.of(summary(self, conf_level))

    @described
    def estimates(
        self,
        name: str | float | Quantity | Sequence[str | float | Quantity],
        by: Columns = None,
        *,
        average_over: Columns = None,
        conf_level: float | None = None,
        at: At = None,
        mean: str | None = None,
        quantile: float | Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Return a parameter or derived quantity for each value of the columns in `by`.

        The notes beneath the table, its ``attrs["notes"]``, say what was averaged or held.

        Parameters
        ----------
        name
            One of `quantities`, a proportion for the threshold at it, or the name of any row of
            the `summary`. A list of them adds the column `quantity`.

        Examples
        --------
        >>> import senspy_bayes as sb
        >>> table = {"dose": [1, 2, 4], "chosen": [60, 71, 86], "n": [100] * 3}
        >>> family = sb.PairedComparison(response="chosen", trials="n")
        >>> fit = sb.Model(family, table, {"d_prime": "dose"}).fit("ml")
        >>> fit.estimates("d_prime", at={"dose": [1.5, 3]})[["dose", "estimate"]].round(2)
           dose  estimate
        0   1.5      0.57
        1   3.0      1.15
        """
        request = GridRequest(by=by, at=at, average_over=average_over, mean=mean, quantile=quantile)
        return estimates_by_name(self, name, request, conf_level)

    @described
    def threshold(
        self,
        performance: float | Sequence[float],
        by: Columns = None,
        *,
        average_over: Columns = None,
        conf_level: float | None = None,
        at: At = None,
        mean: str | None = None,
        name: str | float | Quantity | None = None,
        over: Hashable = None,
        crossing: str | None = None,
        quantile: float | Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Return where a psychometric function reaches a proportion, or any quantity a value.

        With subjects it is a typical person's threshold. `quantile=0.1` gives the threshold that a
        tenth of people are below, and `average_over="subject"` the place where the population's
        mean curve reaches the proportion. That is not the mean of people's own thresholds, for
        which `mean` must be given too.

        With `name` or `over`, that is a place along a numeric predictor, such as the week in which
        d′ reaches 1. It is ∞ if the value is never reached, and −∞ if it is passed from the start.
        Bayes then adds the shares of draws in which the place exists, `prob_exists`, and lies
        within the data, `prob_in_range`. Under ML the intervals are by profile likelihood.

        Parameters
        ----------
        performance
            The proportion to reach, or the quantity's value. A list of them adds the column
            `performance`, or for a quantity `value`.
        name
            One of `quantities`, or a proportion for the threshold at it. If only `over` is given,
            it is d′ or else the first parameter.
        over
            The numeric predictor to look along. It may be left out if `name` has only one.
        crossing
            Whether the quantity is "rising" or "falling" where it reaches the value. By default the
            data decide, and the first such place within them is given.

        Examples
        --------
        >>> import senspy_bayes as sb
        >>> fit = sb.psychometric(range(1, 8), [1, 2, 5, 10, 15, 18, 19], 20, lapse=0)["fit"]
        >>> fit.threshold([0.5, 0.75])[["performance", "estimate"]].round(2)
           performance  estimate
        0         0.50      4.00
        1         0.75      5.05
        >>> table = {"week": [0, 4, 8, 12], "chosen": [51, 62, 72, 80], "n": [100] * 4}
        >>> family = sb.PairedComparison(response="chosen", trials="n")
        >>> fit = sb.Model(family, table, "week").fit("ml")
        >>> fit.threshold(0.8, name="d_prime", over="week")[["estimate", "lower", "upper"]].round(1)
           estimate  lower  upper
        0       7.9    5.9   10.7
        """
        request = GridRequest(by=by, at=at, average_over=average_over, mean=mean, quantile=quantile)
        asked = CrossingRequest(values=performance, name=name, over=over, direction=crossing)
        if asked.is_of_stimulus(self.design):
            return threshold_table(self, performance, request, conf_level).warned()
        return crossing_table(self, asked, request, conf_level).warned()

    @described
    def contrast(
        self,
        name: str | float,
        column: Columns,
        *,
        reference: object = None,
        by: Columns = None,
        rope: ArrayLike | None = None,
        average_over: Columns = None,
        conf_level: float | None = None,
        at: At = None,
        mean: str | None = None,
        scale: str = "difference",
        adjust: str | None = "auto",
        trend_over: Hashable = None,
        reaches: float | None = None,
        over: Hashable = None,
        crossing: str | None = None,
    ) -> pd.DataFrame:
        """Return differences in a quantity between the levels of a column, later minus earlier.

        Bayes gives `prob_positive` and `prob_in_rope`, and ML a Wald `p_value`.

        Parameters
        ----------
        name
            One of `quantities`, or a proportion for the threshold at it.
        column
            The column whose levels to compare. Several give differences of differences.
        reference
            A level to compare all others with; for several columns, one for each or a mapping.
        by
            Columns within whose levels to compare.
        rope
            The largest difference or ratio that does not matter, or its two limits.
        scale
            "difference" or "ratio". A ratio is tested against 1.
        adjust
            `None`, "holm" or "simultaneous", for all the rows together. Under ML either adds
            `p_adjusted`. "simultaneous" is Dunnett's or Tukey's method, and widens the intervals;
            under Bayes it takes joint intervals from the draws. "auto" is "simultaneous" for
            several rows of a maximum, and otherwise `None`.
        trend_over
            A numeric predictor. What is compared is then the quantity's `trend` over it.
        reaches, over, crossing
            A value of the quantity. What is compared is then the `threshold` at which the quantity
            reaches it, along the numeric predictor `over`.

        Examples
        --------
        >>> import senspy_bayes as sb
        >>> table = {"soup": list("ABC"), "chosen": [50, 65, 70], "n": [100] * 3}
        >>> family = sb.PairedComparison(response="chosen", trials="n")
        >>> fit = sb.Model(family, table, {"d_prime": "soup"}).fit("ml")
        >>> found = fit.contrast("d_prime", "soup", reference="A", adjust="holm")
        >>> found[["contrast", "estimate", "p_adjusted"]].round(3)
          contrast  estimate  p_adjusted
        0    B - A     0.545       0.032
        1    C - A     0.742       0.008
        """
        asked = ContrastRequest(
            column=column,
            reference=reference,
            rope=rope,
            scale=scale,
            adjust=adjust,
            trend_over=trend_over,
            crossing=optional_crossing(reaches, over, crossing),
        )
        request = GridRequest(by=by, at=at, average_over=average_over, mean=mean)
        return contrast(self, quantity_of(self.design, name), asked, request, conf_level).warned()

    @described
    def trend(
        self,
        name: str | float,
        over: Hashable,
        by: Columns = None,
        *,
        average_over: Columns = None,
        conf_level: float | None = None,
        at: At = None,
        mean: str | None = None,
    ) -> pd.DataFrame:
        """Return how much a quantity changes for each unit of a numeric predictor.

        That is its slope on its natural scale, averaged over the predictor's values. Where the
        model has a free value for each of them, as with ``C(x)``, or there are only two, it is the
        slope of the least-squares line through the estimates. Bayes gives `prob_positive`, and ML
        a Wald `p_value`. To compare trends, give `contrast` the argument `trend_over`.

        Parameters
        ----------
        name
            One of `quantities`, or a proportion for the threshold at it.
        over
            The numeric predictor. If `by` or `at` names it too, each value gets the slope there.
        by
            The columns to list; by default those that interact with `over`. With a grouping column
            each subject has a row.

        Examples
        --------
        >>> import senspy_bayes as sb
        >>> table = {"dose": [1, 2, 4], "chosen": [60, 71, 86], "n": [100] * 3}
        >>> family = sb.PairedComparison(response="chosen", trials="n")
        >>> fit = sb.Model(family, table, "dose").fit("ml")
        >>> fit.trend("d_prime", over="dose")[["estimate", "lower", "upper"]].round(2)
           estimate  lower  upper
        0      0.39    0.2   0.57
        """
        request = GridRequest(by=by, at=at, average_over=average_over, mean=mean)
        return trend_table(self, name, over, request, conf_level).warned()

    @described
    def ranking(
        self,
        name: str | float = "d_prime",
        column: Columns = "item",
        *,
        by: Columns = None,
        average_over: Columns = None,
        conf_level: float | None = None,
        at: At = None,
        adjust: str | None = "simultaneous",
    ) -> pd.DataFrame:
        """Return the levels of a column from the highest estimate down, to say which is best.

        `prob_best` is the chance that a level is the highest. Levels that share one of their
        `letters` are not shown to differ.

        Parameters
        ----------
        name
            One of `quantities`.
        column
            The column whose levels to rank.
        by
            Columns within whose levels to rank.
        adjust
            `None`, "holm" or "simultaneous", to allow for all the pairs within each level of `by`.

        Examples
        --------
        >>> import senspy_bayes as sb
        >>> table = {"a": list("AAB"), "b": list("BCC"), "one": [12, 5, 9], "two": [18, 25, 21]}
        >>> family = sb.Pairs(first="a", second="b", response=["one", "two"])
        >>> fit = sb.Model(family, table).fit("ml")
        >>> fit.ranking()[["item", "letters"]].to_numpy().tolist()
        [['C', 'a'], ['B', 'b'], ['A', 'b']]
        """
        quantity = quantity_of(self.design, name)
        request = GridRequest(by=by, at=at, average_over=average_over, mean=None)
        ranked = ranking(self, quantity, column, request, conf_level=conf_level, adjust=adjust)
        return ranked.warned()

    def rank_sums(self) -> pd.DataFrame:
        """Return each product's `rank_sum` and `mean_rank`, from rankings of all the products.

        Tied products share the mean of their places. Each condition with a scale has its own rows.
        """
        return rank_sums(self.design).sums

    def friedman(self) -> pd.DataFrame:
        """Return Friedman's test of such rankings, corrected for ties, in a row for each condition.

        It has the `statistic`, `df` and `p_value`, and Kendall's W as `concordance`. If the model
        gives people scales of their own, each person's ballots together are one block.
        """
        return rank_sums(self.design).tests

    @described
    def reliability(
        self,
        name: str | float | Quantity,
        by: Columns = None,
        *,
        trials: int | Sequence[int] | None = None,
        conf_level: float | None = None,
        at: At = None,
    ) -> pd.DataFrame:
        """Return the share of the variance between people's estimates that is real.

        It is the squared correlation to expect between their estimates and their true values, so
        it says whether people can be ranked by them. For their stability over time, use
        `correlation` between sessions.

        Parameters
        ----------
        name
            One of `quantities`, or a proportion for the threshold at it.
        by
            The conditions and groups to list; by default the quantity's own factors. Conditions
            that are left out are averaged within each person, and groups are pooled.
        trials
            A number of trials for each person, or several, to project the reliability to.
        at
            Values for some columns, as in ``{"dose": [1.5, 3]}``.
        """
        quantity, request = quantity_of(self.design, name), GridRequest(by=by, at=at)
        table = reliability_table(self, quantity, request, trials, conf_level)
        warn_doubts(table.attrs["notes"])
        return table

    @described
    def correlation(
        self,
        name: str | float | Quantity,
        other: Hashable,
        by: Columns = None,
        *,
        conf_level: float | None = None,
        at: At = None,
    ) -> pd.DataFrame:
        """Return the correlation of people's true values of a quantity with something else.

        Trial noise does not weaken it, as it does a correlation of raw scores. A parameter is
        taken on its link scale, which the notes then name.

        Parameters
        ----------
        name
            One of `quantities`, or a proportion for the threshold at it.
        other
            Another quantity; or a score that is a predictor in the model; or a factor within
            people, for the correlation between each two of its levels, as of test and retest.
        by
            The conditions and groups to list; by default the quantity's own factors. Conditions
            that are left out are averaged within each person, and groups are pooled.
        at
            Values for some columns, as in ``{"dose": [1.5, 3]}``. A score that is held at one
            value is thereby partialled out.
        """
        pairing = pairing_of(self, name, other, GridRequest(by=by, at=at))
        table = correlation_table(self, pairing, conf_level)
        warn_doubts(table.attrs["notes"])
        return table

    @described
    def anova(self, *, progress: bool = True) -> pd.DataFrame:
        """Return the evidence for each term in each parameter's formula, with all others kept.

        A maximum gives a type III F test: `df`, `df_error`, `statistic` and `p_value`. A posterior
        gives a `bayes_factor` for the term against its absence, with its Monte Carlo `error`, and
        what it would be under a narrower or wider prior. Each row takes a fit's time or more.

        Examples
        --------
        >>> import senspy_bayes as sb
        >>> table = {"soup": list("ABC"), "chosen": [50, 65, 70], "n": [100] * 3}
        >>> family = sb.PairedComparison(response="chosen", trials="n")
        >>> tests = sb.Model(family, table, "soup").fit("ml").anova()
        >>> tests[["parameter", "term", "df", "p_value"]].round(3)
          parameter  term  df  p_value
        0   d_prime  soup   2    0.011
        """
        table = term_factors(self, progress) if self.settings.samples else joint_tests(self)
        warn_doubts(table.attrs["notes"])
        return display.NotedTable.of(table)

    @described
    def verdict(
        self,
        test: str | None = None,
        *,
        d_prime0: float | None = None,
        pd0: float | None = None,
        alpha: float = 0.05,
        by: Columns = None,
        at: At = None,
        adjust: str | None = None,
        statistic: str | None = None,
        interval: str | None = None,
        alternative: str | None = None,
        power: float | None = None,
    ) -> pd.DataFrame:
        """Decide whether d′ or pd is below a limit ("similarity") or above it ("difference").

        `outcome` is "passed", "inconclusive", or "failed" if the data show the opposite at the same
        `alpha`. With subject effects the decision is about the panel's mean, not the typical
        assessor.

        Parameters
        ----------
        adjust
            `None`, "holm" or "simultaneous", for all the rows together. `passed` follows it.
        statistic
            "exact", "likelihood", "score" or "wald" (forced choice), "barnard" (yes/no) or
            "wilcoxon" (degree of difference). By default one forced-choice count gets the exact
            test, a yes/no table with few trials Barnard's, and all else the likelihood root.
        interval
            For one forced-choice count: "exact", "likelihood", "score" or "wald".
        alternative
            "greater" or "less" makes the difference test of a signed d′ one-sided.
        power
            Adds `assessors` and, for an inconclusive row, `more_assessors`: about how many more
            a new test needs to settle it with this probability, if the estimate is the truth.

        Examples
        --------
        >>> import senspy_bayes as sb
        >>> sb.discrim(28, 30, "triangle")["fit"].verdict(pd0=0.2)["outcome"].item()
        'failed'
        """
        question = make_question(
            self.design.family,
            test,
            d_prime0,
            pd0,
            alpha,
            statistic=statistic,
            adjust=adjust,
            interval=interval,
            alternative=alternative,
            power=power,
        )
        return verdict_table(self, question, GridRequest(by=by, at=at)).warned()

    @described
    def predict(
        self,
        new_data: object = None,
        conf_level: float | None = None,
        *,
        average_over: Columns = None,
        new_subjects: bool = False,
    ) -> pd.DataFrame:
        """Return the probability of the second answer for each row, or of every answer on a scale.

        Rows without the grouping column are a typical subject's. For rankings it is the probability
        of each ballot's `order`.

        Parameters
        ----------
        new_data
            A table with the stimulus and the predictors. By default, the fitted cells.
        average_over
            Grouping columns, such as that of people. Each row is then the population's probability:
            the mean of everyone's, which follows a flatter curve than a typical subject's.
        new_subjects
            Whether people who are not in the fit are drawn from the population, where otherwise
            they are refused. So are unseen items or labs, and so is the person of a row that names
            none. The estimate is then the median for one such person, and the interval holds the
            differences between people.
        """
        self.require_own_likelihood("A prediction")
        table = predict(
            self, new_data, conf_level, average_over=average_over, new_subjects=new_subjects
        )
        warn_doubts(table.attrs["notes"])
        return table

    @described
    def draws(
        self,
        *names: str | float,
        by: Columns = None,
        average_over: Columns = None,
        at: At = None,
        mean: str | None = None,
        reaches: float | None = None,
        over: Hashable = None,
        crossing: str | None = None,
    ) -> pd.DataFrame:
        """Return the draws or bootstrap replicates of quantities, by default the summary's.

        There is a column for each row that `estimates` gives with the same arguments.

        Parameters
        ----------
        *names
            Any names that `estimates` takes. By default, the rows of the summary.
        reaches, over, crossing
            A value of the quantity. The draws are then those of the `threshold` at which the
            quantity reaches it, along the numeric predictor `over`.
        """
        request = GridRequest(by=by, at=at, average_over=average_over, mean=mean)
        return draws_table(self, names, request, optional_crossing(reaches, over, crossing))

    @described
    def bootstrap(
        self,
        n: int = 2000,
        *,
        seed: int | None = None,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> Fit:
        """Return this ML or MAP fit with percentile intervals from a parametric bootstrap.

        Parameters
        ----------
        n
            The number of replicates.
        """
        n = whole_number("n", n, least=1, limit="bootstrap replicates")
        seed = self.settings.seed if seed is None else checked_seed(seed)
        inference = self.inference.bootstrapped(n, seed, executor, progress)
        of_earlier_bootstrap = {each.kind for each in self.inference.notes()}
        notes = [each for each in map(as_note, self.notes) if each.kind not in of_earlier_bootstrap]
        return replace(self, inference=inference, notes=[*notes, *inference.notes()])

    @described
    def bayes_factor(self, other: Fit | None = None, *, progress: bool = True) -> BayesFactor:
        """Return how much likelier the data are under this model's priors than under another's.

        The result is a float with the attributes `log` and `error`, its Monte Carlo error.

        Parameters
        ----------
        other
            A fit of the same data. By default, this model with d′ = 0 for everyone.
        """
        return bayes_factor(self, other, progress)

    def goodness_of_fit(self) -> GoodnessOfFit | None:
        """Return an ML fit's deviance, df and p-value; `None` where that test does not hold."""
        return None if self.settings.uses_priors else goodness_of_fit(self.design, self.loglik)

    def crosscheck(self) -> pd.DataFrame:
        """Return `closed_form`, `ml`, `posterior` and `agrees` for each quantity and group.

        With group terms there is `marginal_ml` too. A row that disagrees has its likely `cause`.
        """
        return crosscheck(self)

    def diagnose(self) -> Diagnosis:
        """Return R-hat, ESS, divergences and any doubts in plain words, with what to try."""
        return diagnose(self)

    @described
    def check(
        self, by: Columns = None, *, prior: bool = False, seed: int | None = None
    ) -> PredictiveCheck:
        """Compare the observed proportions with predicted ones, and name the subjects who misfit.

        Parameters
        ----------
        by
            The subject columns, by default the first grouping's.
        prior
            Whether the predictions come from the prior.
        """
        return predictive_check(self, by, prior=prior, seed=seed)

    def assessors(
        self, by: Columns = None, *, alpha: float = 0.05, over: Hashable = None
    ) -> pd.DataFrame:
        """Return each person's trials, own estimate and interval, and how they stand in the panel.

        `discriminates`, `outlier` (differs from the others, beyond the spread among those) and
        `backwards` are tests of the person's own answers, and `finding` puts them into words.

        Parameters
        ----------
        by
            The column that names the people; by default the model's `subject` or first grouping.
        alpha
            The risk that anyone in a sound panel gets an adverse finding. It is also the risk
            that anyone who only guesses is said to discriminate.
        over
            A column of periods, such as months. Each person then has a row for each period, and
            is judged against that period's panel, with the risk `alpha` in each.

        Examples
        --------
        >>> import senspy_bayes as sb
        >>> fit = sb.betabin([33, 30, 35, 15, 31, 34, 32, 30], 40, "triangle")["fit"]
        >>> fit.assessors()["finding"][3]
        'not discriminating; far below the panel'
        """
        return display.NotedTable.of(assessor_table(self, by, alpha, over))

    def sensitivity(self) -> Sensitivity:
        """Return how far each estimate moves when the prior is strengthened or weakened."""

        return prior_sensitivity(self)

    def plot(self, kind: str = "fit", **options: Any) -> Any:
        """Draw a plot, and return its Axes or an array of them. By default, the model and the data.

        The kinds are "fit", "latent", "roc", "zroc", "type2_roc", "forest", "scale", "effect",
        "correlation", "predictive", "assessors" and "bootstrap", which take `ax=`; and ArviZ's
        "trace", "rank", "pair", "energy" and "prior_posterior".

        Parameters
        ----------
        kind
            One of the kinds above.
        **options
            `ax`, and the options of that kind, which the manual lists.
        """
        from senspy_bayes.plots.kinds import plot

        return plot(self, kind, **options)

    def findings(self, *, labels: Mapping[str, str] | None = None) -> str:
        """Return the findings of the report: paragraphs for the results section of a paper.

        They answer each term of the model, for each of the task's main quantities. Whether the
        model fits is left to `check`.

        Parameters
        ----------
        labels
            Names to use for columns and their values, as in `report`.

        Examples
        --------
        >>> import senspy_bayes as sb
        >>> table = {"product": ["A", "B"], "correct": [45, 70], "total": [100, 100]}
        >>> family = sb.ForcedChoice("triangle", response="correct", trials="total")
        >>> print(sb.Model(family, table, "product").fit("ml").findings())  # doctest: +ELLIPSIS
        We analysed 200 trials, ...
        Sensitivity was higher for product B than for product A (d′ = 2.50 vs 1.19; ...
        """
        from senspy_bayes.report.contents import report_tables
        from senspy_bayes.report.prose import write_findings

        with display_names(report_names(self.design, labels)):
            return str(write_findings(self, report_tables(self, None), sensitivity_of(self)))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        brief: bool = False,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        """Write one self-contained HTML page of findings, plots, checks and methods.

        The fit of a result from counts brings its own verdict.

        Parameters
        ----------
        path
            The file to write.
        title
            The page's heading, by default the task's name.
        tables
            Further results by their headings, such as those of `contrast` and `verdict`.
        brief
            Write one printed page for whoever makes the decision: the question, the outcome, a
            picture, what it rests on, warnings and the method.
        labels
            Names to show for columns and their values, in the sentences, plots and tables, as in
            ``{"tms_site": "stimulation site", "vibration=0": "no vibration"}``.
        """
        from senspy_bayes.report.brief.page import write_brief
        from senspy_bayes.report.page import write_report

        with display_names(report_names(self.design, labels)):
            (write_brief if brief else write_report)(self, path, title, tables)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the data, specification and results to one netCDF file, for `load` or ArviZ.

        Parameters
        ----------
        path
            The file to write.
        """
        from senspy_bayes.fitting.saved import netcdf

        netcdf.save(self, path)

    def _show(self, table: display.Render, page: display.Render) -> str:
        return printed_fit(self, table, page)


def load(path: str | os.PathLike[str]) -> Fit:
    """Return the fit that `Fit.save` wrote. The file is read as data: nothing in it is run.

    Parameters
    ----------
    path
        The file to read.
    """
    from senspy_bayes.fitting.saved import netcdf

    return Fit.of(netcdf.load(path))


def compare(fits: Mapping[str, Any], *, by: Columns = None) -> pd.DataFrame:
    """Rank fits of the same data: posteriors by PSIS-LOO, ML fits by AIC and likelihood ratio.

    Its notes, which print beneath it, name all the terms that set two fits apart. The comparison is
    of those together, and not of any one of them.

    Parameters
    ----------
    fits
        The fits, by the names that the table is to show.
    by
        A column, to leave out all the trials of one of its levels at a time.
    """

    if isinstance(fits, Mapping):
        fits = {
            name: fit.get("fit") if isinstance(fit, dict) else fit for name, fit in fits.items()
        }
    return compare_fits(fits, by)
