"""A sequential forced-choice test: its plan, and the decision after each assessor."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from senspy_bayes.design import display
from senspy_bayes.design.words import noun
from senspy_bayes.families.forced_choice.protocols import Protocol, get_protocol
from senspy_bayes.one_call.result import Result
from senspy_bayes.planning import exact, stopping
from senspy_bayes.planning.answer_series import read_series
from senspy_bayes.planning.stopping import Risks, Rule
from senspy_bayes.report.printed import warnings_section
from senspy_bayes.support.arguments import checked_probability, whole_number
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.glossary import described
from senspy_bayes.support.limits import LIMITS
from senspy_bayes.support.messages import (
    Argument,
    Message,
    doubt,
    doubts_in,
    note,
    warn_doubts,
    without_doubts,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIMIT = LIMITS["assessors in a sequential plan's fixed panel"]
_MOST_RUNS = 0.95  # A long run is one that this share of runs do not exceed.
_LEAST_RISK = 1e-9  # Far below any in use. The recursion grows longer as the risks shrink.
_TRUTHS = ("null", "between", "alternative")
_ASSESSORS = noun("assessor")


class SequentialPlan(Result):
    """The result of `sequential_plan`: a dictionary that prints as an account of the plan."""

    def decide(
        self,
        answers: object,
        *,
        response: Hashable = None,
        subject: Hashable = None,
        levels: Sequence[object] | None = None,
        where: Any = None,
    ) -> SequentialDecision:
        """Say whether to go on, given the answers so far in the order of testing.

        The test stops at the first count that reaches a line. Later answers do not change the
        outcome, though they too must be readable and from different people. There is no estimate or
        p-value, since stopping at a line biases the ordinary ones.

        Parameters
        ----------
        answers
            A list of right and wrong, as 1 and 0, booleans or words; or a table or its path, with a
            row for each assessor.
        response, subject
            A table's columns of the answers and of the assessors, unless they have usual names.
            Nobody may answer twice, unless `subject` is `False`, as in a test of one person.
        levels
            The codes of a wrong and a right answer, if they are not plain.
        where
            The rows of a table to use, as in ``"product == stevia"``.

        Returns
        -------
        dict
            The `outcome` is "different", "similar" or "continue". `n` assessors count towards it,
            of whom `correct` were right, and `ignored` came later. `path` has the number correct
            after each of the `n`, and `verdict` says it in words.

        Examples
        --------
        >>> found = sequential_plan("triangle", pd=0.3).decide([1, 0, 0, 1])
        >>> found["outcome"], found["n"]
        ('continue', 4)
        """
        series = read_series(
            answers,
            self["protocol"],
            response=response,
            subject=subject,
            levels=levels,
            where=where,
        )
        rule, outcome, path = self._rule(), "continue", list[int]()
        for n, correct in enumerate(np.cumsum(series.correct).tolist(), start=1):
            path.append(correct)
            if (outcome := rule.outcome(n, correct)) != "continue":
                break
        found = SequentialDecision(outcome=outcome, n=len(path), correct=path[-1] if path else 0)
        found |= {"ignored": len(series.correct) - len(path), "path": path}
        found["verdict"] = _verdict(self, found)
        found["notes"] = [*doubts_in(self["notes"]), *_stopping_notes(found), *series.notes]
        found.title = self.title
        warn_doubts(found["notes"])
        return found

    def plot(self, answers: object = None, *, ax: Axes | None = None, **columns: Any) -> Axes:
        """Draw the chart of the test: its lines, its three regions and the answers so far.

        Parameters
        ----------
        answers, **columns
            As for `decide`. Without answers the chart is empty, to be filled in by hand.
        ax
            The Matplotlib Axes to draw on. By default there is a new figure.
        """
        from senspy_bayes.plots.sequential import sequential_chart

        return sequential_chart(self, answers, ax=ax, **columns)

    def _rule(self) -> Rule:
        return Rule(*(self[key] for key in ("slope", "lower", "upper", "most", "count_at_cap")))

    def _show(self, table: display.Render, page: display.Render) -> str:
        sections = [
            page(self.title, "", []),
            warnings_section("ok", self["notes"], page),
            page(
                "After each assessor, count the correct answers among the n so far.",
                "",
                _steps(self),
            ),
            page("What to expect, exactly", _expectations(self, table), _remarks(self)),
        ]
        return "\n\n".join(filter(None, sections))


class SequentialDecision(Result):
    """The result of `SequentialPlan.decide`."""

    def _show(self, table: display.Render, page: display.Render) -> str:
        sections = [
            page(self.title, "", []),
            warnings_section("ok", self["notes"], page),
            page(self["verdict"], "", without_doubts(self["notes"])),
        ]
        return "\n\n".join(filter(None, sections))


@described
def sequential_plan(
    protocol: str,
    *,
    d_prime: float | None = None,
    pd: float | None = None,
    pc: float | None = None,
    alpha: float = 0.05,
    beta: float = 0.1,
    most: int | None = None,
    double: bool = False,
) -> SequentialPlan:
    r"""Plan a forced-choice test that stops as soon as the answers settle it.

    Each assessor answers once. With the guessing rate :math:`p_0`, the proportion correct
    :math:`p_1` at the difference that matters, and :math:`g = \ln[p_1(1 - p_0) / (p_0(1 - p_1))]`:

    .. math:: \text{slope} = \frac1g \ln\frac{1 - p_0}{1 - p_1}, \quad
              \text{lower} = \frac1g \ln\frac{\beta}{1 - \alpha}, \quad
              \text{upper} = \frac1g \ln\frac{1 - \beta}{\alpha}

    The outcome is "different" when the number correct of n reaches slope·n + upper, and "similar"
    when it falls to slope·n + lower. An exact risk above the one asked for gives a warning.

    Parameters
    ----------
    d_prime, pd, pc
        The smallest difference that matters, as one of d′, the proportion of discriminators and
        the proportion correct.
    alpha
        The risk of a false "different", when there is no difference.
    beta
        The risk of a false "similar", when the difference is the one that matters.
    most
        The most assessors to test. A run that gets so far is "different" with `count_at_cap` or
        more correct, and otherwise "similar". Of the counts that keep both risks, that is the
        nearest to where the answers start to favour the difference. If none does, it keeps `alpha`.

    Returns
    -------
    SequentialPlan
        A dictionary with the methods `decide` and `plot`. `slope`, `lower` and `upper` give the
        lines, and `false_different` and `false_similar` are the exact risks, with any cap.
        `mean_n_null` and `mean_n_alternative` are the mean numbers of assessors with no difference
        and with the one that matters, and `mean_n_between` that at `pd_between`, near which runs
        are longest. 95% of runs end by `long_n_null`, `long_n_alternative` and `long_n_between`.
        `fixed_n` is the fixed panel for the same `alpha` and `beta`, and `least_cap` the smallest
        `most` that keeps both.

    References
    ----------
    Wald (1945), Annals of Mathematical Statistics 16, 117-186.

    Examples
    --------
    >>> plan = sequential_plan("triangle", pd=0.3, alpha=0.05, beta=0.1)
    >>> round(plan["mean_n_null"]), round(plan["mean_n_alternative"]), plan["fixed_n"]
    (27, 31, 53)
    >>> plan.decide([1, 1, 1, 0, 1, 1, 1, 1, 1])["outcome"]
    'different'
    """
    task, asked = get_protocol(protocol, double), _asked_risks(alpha, beta)
    if most is not None:
        most = whole_number("most", most, least=1, limit="assessors in a planned test")
    truth = _difference(task, d_prime, pd, pc)
    fixed_n = exact.fixed_panel(task, truth.pc, *asked, most=_LIMIT)
    if fixed_n > _LIMIT:
        raise DataError(
            f"At {truth.words} a fixed panel with these risks has more than {_LIMIT:,} assessors, "
            "the most for a sequential plan. Plan for a larger difference, or for larger risks."
        )
    lines = Rule.of_wald(task.guess, truth.pc, *asked)
    rule, good_caps = _capped(lines, task.guess, truth.pc, asked, most)
    # With the slope as the proportion correct, the count drifts towards neither line.
    runs = stopping.runs(rule, (task.guess, lines.slope, truth.pc), asked)

    plan = SequentialPlan(protocol=task.name, pc=float(truth.pc))
    plan["pd"] = float(task.pd_from_pc(truth.pc) if pd is None else pd)
    plan["d_prime"] = float(task.d_prime(truth.pc) if d_prime is None else d_prime)
    plan |= asked._asdict() | vars(rule)
    plan |= {"false_different": runs.different[0].item(), "false_similar": runs.similar[2].item()}
    for key, values in (("mean_n", runs.mean_n), ("long_n", runs.ended_by(_MOST_RUNS))):
        plan |= {f"{key}_{name}": x for name, x in zip(_TRUTHS, values.tolist(), strict=True)}
    plan |= {
        "pd_between": float(task.pd_from_pc(lines.slope)),
        "different_between": runs.different[1].item(),
        "fixed_n": fixed_n,
        "between_beyond_fixed_n": runs.beyond(fixed_n)[1].item(),
        "least_cap": good_caps[0] if good_caps else None,
    }
    plan["notes"] = _risk_doubts(plan, good_caps)
    cap = "" if most is None else f", with at most {_ASSESSORS.counted(most)}"
    plan.title = (
        f"Sequential test ({task.name}) for {truth.words}, at α = {asked.alpha:g} and "
        f"β = {asked.beta:g}{cap}"
    )
    warn_doubts(plan["notes"])
    return plan


def _asked_risks(alpha: float, beta: float) -> Risks:
    asked = Risks(checked_probability("alpha", alpha), checked_probability("beta", beta))
    if min(asked) < _LEAST_RISK or max(asked) > 0.5 or min(asked) == 0.5:
        raise DataError(
            Message(
                "{@alpha} ({alpha:g}) and {@beta} ({beta:g}) are the risks of a wrong outcome. "
                "Each must be from {least:g} to 0.5, and not both 0.5, which is the toss of a "
                "coin. For a power of 0.9, give {@beta=0.1}.",
                least=_LEAST_RISK,
                **asked._asdict(),
            )
        )
    return asked


def _difference(
    task: Protocol, d_prime: float | None, pd: float | None, pc: float | None
) -> exact.Truth:
    if sum(x is not None for x in (d_prime, pd, pc)) != 1:
        raise DataError(
            Message(
                "Give the smallest difference that matters as just one of {@d_prime}, {@pd} and "
                "{@pc}, such as {@pd=0.3}."
            )
        )
    truth = exact.true_difference(task, d_prime, pd, pc, two_sided=False)
    if not task.guess < truth.pc < 1:
        raise DataError(
            Message(
                "At {truth}, {who}. {argument} is the smallest difference that matters, and must "
                "lie between guessing and always being right.",
                truth=truth.words,
                who="everyone is right" if truth.pc >= 1 else "everyone guesses",
                argument=Argument(truth.argument),
            )
        )
    return truth


def _capped(
    lines: Rule, pc0: float, pc1: float, asked: Risks, most: int | None
) -> tuple[Rule, list[int]]:
    """Return the rule with its cap, and the caps that keep both risks, up to one from `most` on."""
    # A cap that next to no run reaches has no bearing on the risks.
    count = None if most is None else stopping.even_count(lines, most)
    good = []
    for cap in stopping.caps(lines, pc0, pc1, asked):
        if cap.most == most:
            count = cap.different_from
        if cap.keeps_risks:
            good.append(cap.most)
            if cap.most >= (most or 0):
                break
    return replace(lines, most=most, count_at_cap=count), good


def _percent(chance: float, apart_from: float | None = None) -> str:
    """Return a chance with enough digits to tell it from 0, from 1 and from another.

    >>> _percent(0.042014), _percent(0.050004, apart_from=0.05), _percent(0.99996), _percent(1)
    ('4.2%', '5.0004%', '99.996%', '100%')
    """
    marks = [mark for mark in (1, apart_from) if mark is not None and abs(mark - chance) > 1e-13]
    for digits in range(2, 14):
        shown = float(f"{100 * chance:.{digits}g}")
        if all(abs(shown - 100 * mark) > 1e-12 for mark in marks):
            break
    return f"{np.format_float_positional(shown, trim='-')}%"


def _risk_doubts(plan: SequentialPlan, good_caps: list[int]) -> list[str]:
    excesses = [
        f"the risk of a false “{claim}” is {_percent(plan[f'false_{claim}'], plan[asked])}, above "
        f"the {100 * plan[asked]:g}% that was asked for"
        for claim, asked in (("different", "alpha"), ("similar", "beta"))
        if not stopping.keeps(plan[f"false_{claim}"], plan[asked])
    ]
    if not excesses:
        return []
    most = plan["most"]
    cause = "The lines only approximate the risks. Here"
    if most is not None:
        cause = f"With at most {_ASSESSORS.counted(most)},"
    if not good_caps:
        remedy = Message(
            "No cap keeps both risks. Plan with a smaller {@alpha} or {@beta}, and go by the exact "
            "risks; or use a fixed panel of {n:,}.",
            n=plan["fixed_n"],
        )
    elif most is not None and good_caps[0] < most < good_caps[-1]:
        remedy = Message(
            "The risks move in a saw-tooth with the cap: {@most=below} and {@most=above} both "
            "keep them.",
            below=good_caps[-2],
            above=good_caps[-1],
        )
    else:
        remedy = Message(
            "The smallest cap that keeps both risks is {@most=least}.", least=good_caps[0]
        )
    return [
        doubt(
            "risk_above_asked",
            "{cause} {excesses}. {remedy}",
            cause=cause,
            excesses=", and ".join(excesses),
            remedy=remedy,
        )
    ]


def _steps(plan: SequentialPlan) -> list[str]:
    rise, most, count = f"{plan['slope']:.4f} × n", plan["most"], plan["count_at_cap"]
    steps = [
        f"Stop with “different” when they reach {rise} + {plan['upper']:.4f}.",
        f"Stop with “similar” when they fall to {rise} − {-plan['lower']:.4f}.",
        "Otherwise test one more assessor. Nobody answers twice.",
    ]
    if most is None:
        return steps
    ending = f"with “different” if {count:,} or more are correct, and otherwise with “similar”"
    if count > most:
        ending = "with “similar”, since no count of so few can show a difference"
    return [*steps, f"At {_ASSESSORS.counted(most)} stop in any case: {ending}."]


def _expectations(plan: SequentialPlan, table: display.Render) -> str:
    truths = (
        "none",
        f"in between, pd = {plan['pd_between']:.2g}",
        f"pd = {plan['pd']:.3g}, d′ = {plan['d_prime']:.3g}",
    )
    different = (plan["false_different"], plan["different_between"], 1 - plan["false_similar"])
    rows = [
        [
            words,
            *(_chance(x) for x in (chance, 1 - chance)),
            f"{plan[f'mean_n_{name}']:,.1f}",
            f"{plan[f'long_n_{name}']:,}",
        ]
        for name, words, chance in zip(_TRUTHS, truths, different, strict=True)
    ]
    header = ["true difference", "“different”", "“similar”", "mean assessors"]
    return table([*header, f"{_MOST_RUNS:.0%} end by"], rows, 1)


def _chance(chance: float) -> str:
    if 0 < chance < 0.001:
        return "< 0.1%"
    return "> 99.9%" if 0.999 < chance < 1 else f"{abs(chance):.1%}"


def _remarks(plan: SequentialPlan) -> list[str]:
    fixed = f"A fixed panel with the same α and β has {_ASSESSORS.counted(plan['fixed_n'])}."
    if (beyond := plan["between_beyond_fixed_n"]) > 0:
        fixed += f" With a difference in between, {_percent(beyond)} of runs need more than that."
    remarks = [
        f"The risk of a false “different” is {_percent(plan['false_different'], plan['alpha'])}, "
        f"and that of a false “similar” is {_percent(plan['false_similar'], plan['beta'])}.",
        fixed,
    ]
    if plan["most"] is None:
        remarks.append("No cap is set, so a run has no longest length.")
        if plan["least_cap"] is not None:
            remarks[-1] += f" The smallest cap that keeps both risks is {plan['least_cap']:,}."
    return remarks


def _verdict(plan: SequentialPlan, found: SequentialDecision) -> str:
    n, correct, rule = found["n"], found["correct"], plan._rule()
    tally = f"{_ASSESSORS.counted(n)}, the number correct is {correct:,}"
    if found["outcome"] == "continue":
        more = rule.soonest_end(n, correct)
        so_far = f"After {tally}, which settles nothing." if n else "Nobody has answered yet."
        return f"Go on. {so_far} The test needs at least {more:,} more."
    at_cap = replace(rule, most=None).outcome(n, correct) == "continue"
    if found["outcome"] == "different":
        why = "which is enough at the cap" if at_cap else "which reaches the upper line"
        return (
            f"Stop: the products are different. After {tally}, {why}. If there is no "
            f"difference, the plan says this in {_percent(plan['false_different'])} of tests."
        )
    why = "which is too few at the cap" if at_cap else "which reaches the lower line"
    return (
        f"Stop: the products are similar, in that the proportion of discriminators is below "
        f"{plan['pd']:.3g} (d′ = {plan['d_prime']:.3g}). After {tally}, {why}. If the "
        f"difference is that large, the plan says this in {_percent(plan['false_similar'])} of "
        "tests."
    )


def _stopping_notes(found: SequentialDecision) -> list[str]:
    if found["outcome"] == "continue":
        return []
    notes: list[str] = [
        note(
            "stopping_biases",
            "No estimate or p-value is given. The test stopped because of its answers, which "
            "biases an ordinary estimate, interval or p-value from them.",
        )
    ]
    if ignored := found["ignored"]:
        notes.append(
            note(
                "answers_after_stop",
                "The test ended with assessor {n:,}, so {later} ignored.",
                n=found["n"],
                later="1 later answer was" if ignored == 1 else f"{ignored:,} later answers were",
            )
        )
    return notes
