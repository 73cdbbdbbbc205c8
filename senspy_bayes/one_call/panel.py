"""A forced-choice panel's table, with replicates and products, by the recommended analysis."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells, group_rows
from senspy_bayes.design.descriptions import describe_data
from senspy_bayes.design.samples import is_one_person
from senspy_bayes.design.split import table_by_group
from senspy_bayes.design.tabulate import tabulate
from senspy_bayes.design.trials.column_names import names_a_person, names_a_trial
from senspy_bayes.design.trials.pooling import with_pooling
from senspy_bayes.design.trials.protocol_column import with_protocols
from senspy_bayes.design.trials.rows import named_columns
from senspy_bayes.estimates.panel_size import USUAL_POWER
from senspy_bayes.estimates.question import make_question, usual_test
from senspy_bayes.families.base import option_names
from senspy_bayes.families.forced_choice.betabin import BetaBinomial
from senspy_bayes.families.forced_choice.family import ForcedChoice, ProtocolFamily
from senspy_bayes.model import Model
from senspy_bayes.one_call.result import Result
from senspy_bayes.report.printed import verdict_lead, verdict_numbers, verdict_title
from senspy_bayes.support.arguments import Columns
from senspy_bayes.support.errors import DataError, FitWarning, warn
from senspy_bayes.support.messages import Argument, Message, Note, doubt, joined, note, warn_doubts
from senspy_bayes.tables.labels import as_list, find_column, fold
from senspy_bayes.tables.read import read_table

_ROLES = {"response": "answers", "trials": "totals", "subject": "assessors", "by": "products"}


@dataclass(frozen=True)
class Recommendation:
    """The arguments of a `Model` in which each product stands alone, and why it was chosen."""

    family: ProtocolFamily
    formulas: dict[str, str]
    subject: Hashable
    by: list[Hashable]
    reason: str


@dataclass(frozen=True)
class _PanelColumns:
    """The role of each column. `notes` name those that were recognised by their usual names."""

    family: ProtocolFamily  # It holds the columns of the answers.
    subject: Hashable
    products: list[Hashable]
    notes: list[Note]


class PanelResult(Result):
    """The result of `discrim_panel`, which prints a verdict for each product."""

    def report(self, path: Any, *, title: str | None = None, brief: bool = False) -> None:
        self["fit"].report(path, title=title, tables={"The test": self["verdicts"]}, brief=brief)

    def _answer(self) -> list[str]:
        return verdict_lead(self["verdicts"])

    def _table_title(self) -> str:
        return verdict_title(self["fit"], self["verdicts"])

    def _numbers(self) -> tuple[pd.DataFrame, list[str]]:
        table, sentences = verdict_numbers(self["verdicts"])
        return table, [*sentences, self["analysis"]]


def discrim_panel(
    data: object,
    protocol: str,
    *,
    response: Any = None,
    trials: Hashable = None,
    count: Hashable = None,
    levels: Sequence[object] | None = None,
    subject: Hashable = None,
    item: Hashable = None,
    by: Columns = None,
    test: str | None = None,
    d_prime0: float | None = None,
    pd0: float | None = None,
    alpha: float = 0.05,
    adjust: str | None = None,
    power: float = USUAL_POWER,
    double: bool = False,
    where: Any = None,
    conf_level: float = 0.95,
) -> Result:
    """Give each product of a forced-choice panel its verdict, by the analysis that suits the table.

    That is the exact test if everybody answered once or all the answers are one person's, and
    otherwise the chance-corrected beta-binomial by ML. `analysis` says which and why, `verdicts`
    is the table of `Fit.verdict`, and `fit` the fit. The result's `report` holds the verdicts.

    Parameters
    ----------
    data, where, protocol, double, response, trials, count, levels
        As for `Model` and `ForcedChoice`. Columns called "correct" and "total" need no naming.
        A column of protocols is taken only if nobody has replicates.
    subject, by
        The columns of the assessors and of the products, unless they have such names.
    item
        `False` pools, on purpose, over any other column in which the answers differ.
    test
        "similarity" or "difference". By default it is similarity if there is a limit.
    d_prime0, pd0, alpha, adjust, power
        As for `Fit.verdict`.
    conf_level
        The level of the intervals.

    Examples
    --------
    >>> table = {"product": ["A", "B", "C"], "correct": [35, 50, 70], "total": [100] * 3}
    >>> discrim_panel(table, "triangle", pd0=0.25)["verdicts"]["outcome"].tolist()
    ['passed', 'inconclusive', 'failed']
    """
    table = read_table(data, where=where)
    columns = {"response": response, "trials": trials, "count": count, "levels": levels}
    test = test or usual_test(d_prime0, pd0)
    family = ForcedChoice(protocol, double=double, **columns)
    chosen = recommend(table, family, test, subject, item, by)
    # A mistake in the question is refused now, before the fit.
    make_question(chosen.family, test, d_prime0, pd0, alpha, adjust=adjust, power=power)
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # They are raised below.
        model = Model(
            chosen.family, table, chosen.formulas, subject=chosen.subject, item=item or False
        )
        fit = model.fit("ml", conf_level=conf_level, progress=False)
    limits: dict[str, Any] = {"d_prime0": d_prime0, "pd0": pd0, "alpha": alpha}
    verdicts = fit.verdict(test, **limits, by=chosen.by or None, adjust=adjust, power=power)
    warn_doubts(fit.notes)
    result = PanelResult(verdicts=verdicts, analysis=chosen.reason, fit=fit, conf_level=conf_level)
    result.title, result["notes"] = describe_data(fit.specification), list(fit.notes)
    return result


def recommend(
    table: pd.DataFrame,
    family: ProtocolFamily,
    test: str,
    subject: Hashable,
    item: Hashable,
    by: Columns,
) -> Recommendation:
    """Choose the analysis by whether anyone judged a product more than once."""
    columns = find_columns(table, family, subject, by)
    people, products = columns.subject, columns.products
    named, table = with_protocols(columns.family, table)
    columns = replace(columns, family=named)
    others = [*_protocol_columns(table, named), *([] if people is None else [people])]
    cells, split = table_by_group(named, table, products, others)
    replicates = _replicates(cells, columns, rows_may_be_people=subject is not False)
    family, modelled_subject, reason = _choose_analysis(table, columns, replicates)

    apart = list(dict.fromkeys([*products, *_protocol_columns(table, family)]))
    pooled = tabulate(family, table, apart, modelled_subject)
    on_purpose = subject is False or item is not None
    clusters = with_pooling(family, table, pooled, people, on_purpose=on_purpose).clusters
    sentences = [reason, *columns.notes]
    if clusters:
        _object_to_pooling(clusters, test)
    elif not products:
        sentences += _possible_products(table, family, people)

    varying = [name for name in products if split.labels[name].nunique() > 1]
    formula = "0 + " + ":".join(f"C(`{name}`)" for name in varying)
    return Recommendation(
        family=family,
        formulas={p.name: formula for p in family.parameters() if p.takes_formula}
        if varying
        else {},
        subject=False if modelled_subject is None else modelled_subject,
        by=varying,
        reason=joined(sentences),
    )


def _replicates(cells: Cells, columns: _PanelColumns, *, rows_may_be_people: bool) -> np.ndarray:
    """Return how many answers each assessor gave for each product, as far as the table shows."""
    assert cells.rows is not None
    assert cells.cell_of_row is not None
    if columns.subject is not None:
        assert cells.frame is not None  # A person has a cell for each protocol.
        own = cells.frame[list(dict.fromkeys([*columns.products, columns.subject]))]
        return np.bincount(group_rows(own)[0], cells.trials)
    several_rows_for_a_product = np.bincount(cells.cell_of_row).max() > 1
    if rows_may_be_people and columns.family.count is None and several_rows_for_a_product:
        return cells.rows.counts.sum(axis=1)
    # Nothing shows that two answers are one person's, so each counts as another assessor's.
    return np.ones(len(cells))


def _choose_analysis(
    table: pd.DataFrame, columns: _PanelColumns, replicates: np.ndarray
) -> tuple[ProtocolFamily, Hashable, str]:
    """Return the family, the column of assessors if the model needs one, and the reason."""
    family, subject = columns.family, columns.subject
    fewest, most = int(replicates[replicates > 0].min()), int(replicates.max())
    test = "binomial test" if family._sole_protocol else "test of the protocols' weighted counts"
    exact = f"The exact {test} was chosen, since"
    if is_one_person(table, subject):
        return family, subject, f"{exact} all the answers are one person's."
    if most == 1 and subject is not None:
        return family, None, f"{exact} each assessor gave one answer for a product."
    if most == 1:
        reason = (
            f"{exact} no column says who answered. That is right for one answer from each "
            "assessor, or for one person's trials."
        )
        return family, None, reason
    if not family._sole_protocol:
        _refuse_replicates_of_several(table, columns)
    who = "each assessor" if subject is not None else "each row, taken as an assessor,"
    times = f"{most}" if fewest == most else f"{fewest} to {most}"
    reason = (
        f"The chance-corrected beta-binomial by maximum likelihood was chosen, since {who} has "
        f"{times} answers for a product. One person's answers are not independent, and "
        "pooling them would pass a similarity test too often."
    )
    options = {name: getattr(family, name) for name in option_names(family)}
    return BetaBinomial(**options), subject, reason


def _protocol_columns(table: pd.DataFrame, family: ProtocolFamily) -> list[Hashable]:
    name = family._protocol_column
    return [] if name is None else [find_column(table.columns, name, "protocol")]


def _refuse_replicates_of_several(table: pd.DataFrame, columns: _PanelColumns) -> NoReturn:
    raise DataError(
        Message(
            "Column {column!r} names several protocols, and {who} has several answers for a "
            "product. Replicates call for the beta-binomial, which takes one protocol at a time. "
            "Keep one protocol's rows with {@where}, or fit the family `forced_choice` with that "
            "column as {@protocol} and with {@subject}, which gives each assessor one d′ for them "
            "all.",
            column=_protocol_columns(table, columns.family)[0],
            who="a row" if columns.subject is None else "an assessor",
        )
    )


def _object_to_pooling(clusters: Sequence[str], test: str) -> None:
    """Warn that answers which differ were pooled, or refuse to call such products similar."""
    differ = doubt(
        "pooled_products_differ",
        "The answers differ by {clusters} more than chance would make them. Give a column of "
        "products as {@by}, and one of assessors as {@subject}. To pool on purpose, give "
        "{@item=False}.",
        clusters=" and by ".join(clusters[:3]),
        differ_by=clusters,
    )
    if test == "similarity":
        raise DataError(joined(["There is no verdict of similarity.", differ]))
    warn(differ)


def _possible_products(
    table: pd.DataFrame, family: ProtocolFamily, subject: Hashable
) -> list[Note]:
    """Return a note on unused columns whose values repeat, as the names of products would."""
    used = (*named_columns(family, table), *_protocol_columns(table, family), subject)
    others = [c for c in table if c not in used and not names_a_trial(c)]
    unused = [c for c in others if 1 < table[c].astype(str).nunique() <= len(table) / 2]
    if not unused:
        return []
    return [
        note(
            "one_product",
            "All rows were taken as one product. If products are named in {columns:list}, give "
            "that column as {@by}.",
            columns=unused,
        )
    ]


def find_columns(
    table: pd.DataFrame, family: ProtocolFamily, subject: Hashable, by: Columns
) -> _PanelColumns:
    """Fill in the columns that were not named but have the usual names, and say which."""
    products = [] if by is None else [find_column(table.columns, c, "by") for c in as_list(by)]
    notes: list[Note] = []
    if family.response is None:
        family = _with_usual_answers(table, family, notes)
    if subject is None:
        people = [c for c in table if names_a_person(c) and c not in products]
        subject = _only_candidate("subject", people, notes)
    if by is None:
        candidates = _called(table, "product") or _called(table, "recipe", "formulation")
        if (product := _only_candidate("by", candidates, notes)) is not None:
            products = [product]
    if subject is None or subject is False:
        return _PanelColumns(family, None, products, notes)
    return _PanelColumns(family, find_column(table.columns, subject, "subject"), products, notes)


def _with_usual_answers(
    table: pd.DataFrame, family: ProtocolFamily, notes: list[Note]
) -> ProtocolFamily:
    """Return the family with the table's column of answers, and of totals if it has one."""
    candidates = _called(table, "correct") or _called(table, "answer")
    if (response := _only_candidate("response", candidates, notes)) is None:
        raise DataError(
            Message(
                "Name the column of right and wrong answers as {@response}. The table has "
                "{columns:list}.",
                columns=table.columns,
            )
        )
    family = replace(family, response=response)
    if family.trials is None and family.count is None:
        totals = _only_candidate("trials", _called(table, "total", "trials"), notes)
        family = replace(family, trials=totals)
    return family


def _called(table: pd.DataFrame, *names: str) -> list[Hashable]:
    return [column for column in table if fold(column) in names]


def _only_candidate(role: str, candidates: list[Hashable], notes: list[Note]) -> Hashable:
    """Return the one column that can have a role, or `None`. `notes` gains the choice."""
    if not candidates:
        return None
    if len(candidates) > 1:
        raise DataError(
            Message(
                "Any of {candidates:list} could be {argument}. Name one.",
                candidates=candidates,
                argument=Argument(role),
            )
        )
    notes.append(
        note(
            "column_found",
            "The column {column!r} was taken as the {role}.",
            column=candidates[0],
            role=_ROLES[role],
        )
    )
    return candidates[0]
