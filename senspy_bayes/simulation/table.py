"""A table like the user's, with simulated answers.

Each row keeps its number of trials, and its answers are one multinomial draw from the model's
probabilities. They are written back in the table's own layout and codes, so that the result can be
read with the same arguments as the original.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import sum_by
from senspy_bayes.design.design import ParameterValues
from senspy_bayes.design.items.ballots import SingleBallots
from senspy_bayes.design.likelihood import probabilities
from senspy_bayes.design.specification import Specification
from senspy_bayes.design.trials.answers import Answers, read_answers
from senspy_bayes.design.trials.ballots import Ballots, read_ballots
from senspy_bayes.design.trials.coding import Coded
from senspy_bayes.design.trials.rows import Rows, wide_columns
from senspy_bayes.families.scaling.base import Ordering
from senspy_bayes.simulation.true_values import true_points, values_by_name
from senspy_bayes.support.arguments import checked_seed
from senspy_bayes.support.limits import check_limit
from senspy_bayes.tables.labels import as_list, as_number, column_of, find_column, fold, is_missing
from senspy_bayes.tables.plain_types import of_values


def simulate_table(
    specification: Specification, values: object, seed: int | None = None
) -> pd.DataFrame:
    """Return the table with new answers. Other columns and missing answers stay as they are."""
    design, rng = specification.design, np.random.default_rng(checked_seed(seed))
    point = true_points(design, values, 1, rng)
    table = (_with_new_orders if design.ranked else _with_new_counts)(specification, point, rng)
    table.attrs = {"simulated": True, "values": values_by_name(design, point)}
    return table


def _with_new_orders(
    specification: Specification, point: ParameterValues, rng: np.random.Generator
) -> pd.DataFrame:
    """Rank each ballot's products anew, by the decision rule."""
    design, family = specification.design, specification.family._as_ordering()
    assert family is not None
    assert design.cells.rows is not None
    copies = np.rint(design.cells.rows.counts.sum(axis=1)).astype(np.int64)
    check_limit("simulated counts", int(copies.sum()) * len(design.presented_columns))
    ballots = SingleBallots.of(design, np.repeat(np.asarray(design.cells.cell_of_row), copies))
    return _with_orders(family, specification.table, ballots.draw(ballots.values(point), rng)[0])


def _with_orders(family: Ordering, table: pd.DataFrame, orders: np.ndarray) -> pd.DataFrame:
    """Return the table with its products in new places, and a ballot for each count.

    Row b of `orders` has the former places of the products of the b-th ballot, from its new best
    down. Each ballot keeps its own ranks, as they were written, and only hands them out anew.
    """
    ballots = read_ballots(family, table)
    copies = np.rint(ballots.counts).astype(np.int64)
    source = np.arange(len(copies)).repeat(copies)
    new = np.take_along_axis(ballots.items[source], orders, axis=1)
    # Copies of a counted ballot that came out alike stay one ballot.
    _, kept, counts = np.unique(
        np.column_stack([source, new]), axis=0, return_index=True, return_counts=True
    )
    source, new, served = source[kept], new[kept], new[kept] >= 0
    if family.product is None:
        columns = {fold(n): find_column(table.columns, n, "response") for n in family.response}
        names = [columns[fold(label)] for label in ballots.labels]
        rows = ballots.position[source]
        result, ranks = table.iloc[rows].copy(), table[names].to_numpy(object)[rows]
        ballot = served.nonzero()[0]
        ranks[ballot, new[served]] = ranks[ballot, ballots.items[source][served]]
        result[names] = pd.DataFrame(ranks, result.index, names).infer_objects()
        owner = np.arange(len(rows))
    else:
        result, rows, owner = _with_products_moved(family, table, ballots, source, new)
    if family.count is not None:
        result[find_column(table.columns, family.count, "count")] = counts[owner]
    unused = np.flatnonzero(ballots.ballot_of_row < 0)
    whole = pd.concat([result, table.iloc[unused]]) if len(unused) else result
    whole = whole.iloc[np.argsort(np.r_[rows, unused], kind="stable")]
    return (
        whole
        if len(whole) == len(table) and whole.index.is_unique
        else whole.reset_index(drop=True)
    )


def _with_products_moved(
    family: Ordering, table: pd.DataFrame, ballots: Ballots, source: np.ndarray, new: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Return new rows of a table with a row for each product, their models and their ballots."""
    product = column_of(table, family.product, "product")
    ranks, held = column_of(table, family.response, "response"), ballots.rows[source] >= 0
    owner, of_rank = held.nonzero()[0], ballots.rows[source][held]
    # A product keeps its own row and takes the rank of its place. One without takes that row too.
    before = (ballots.items[source][:, None] == new[..., None]).argmax(axis=2)
    own = np.take_along_axis(ballots.rows[source], before, axis=1)[held]
    rows = np.where(own >= 0, own, of_rank)
    result = table.iloc[rows].copy()
    result[ranks.name] = ranks.iloc[of_rank].array
    if (own < 0).any():
        result[product.name] = [ballots.labels[j] for j in new[held]]
    if len(source) > len(ballots.position):  # The copies of a counted ballot need names.
        name = find_column(table.columns, as_list(family.ballot)[-1], "ballot")
        copy = (np.arange(len(source)) - np.searchsorted(source, source))[owner] + 1
        result[name] = [f"{label} ({k})" for label, k in zip(result[name], copy, strict=True)]
    return result, rows, owner


def _with_new_counts(
    specification: Specification, point: ParameterValues, rng: np.random.Generator
) -> pd.DataFrame:
    design, cells, family = specification.design, specification.design.cells, specification.family
    at_cells = design.values(design.cell_layout, point)
    probs = design.family.draw_probs(
        rng, at_cells, probabilities(design.family, at_cells, design.stimulus)
    )[0]
    rows = cells.rows or Rows(
        np.arange(len(cells)), cells.stimulus, cells.counts, cells.answers, False, []
    )
    if cells.cell_of_row is not None:
        probs = probs[cells.cell_of_row]
    # The table has wrong and right, and on a noise trial the right answer is "no".
    if rows.accuracy and family.stimulus_kind == "binary":
        probs = np.where(rows.stimulus[:, None] == 0, probs[:, ::-1], probs)
    counts = rng.multinomial(
        np.rint(rows.counts.sum(axis=1)).astype(np.int64), probs / probs.sum(axis=1, keepdims=True)
    )

    table = specification.table.copy()
    if sides := wide_columns(family, table):
        for kind, side in enumerate(sides):
            own = rows.stimulus == kind
            _write_counts(table, side, rows.position[own], counts[own])
    elif not rows.single:
        names = as_list(family.response)
        _write_counts(table, names, rows.position, counts[:, -len(names) :])
    elif family.count is None:
        _write_answers(
            table, read_answers(family, table), rows.position, counts.argmax(axis=1), rng
        )
    else:
        table = _recount(specification, table, rows.position, counts, rng)
    return table


def _write_counts(
    table: pd.DataFrame, names: list[Hashable], position: np.ndarray, counts: np.ndarray
) -> None:
    for name, new in zip(names, counts.T, strict=True):
        _write(table, column_of(table, name, "response").name, position, new.astype(object))


def _write_answers(
    table: pd.DataFrame,
    answers: Answers,
    position: np.ndarray,
    category: np.ndarray,
    rng: np.random.Generator,
) -> None:
    for part, index in zip(answers.parts, answers.separate(category), strict=True):
        _write(table, part.column.name, position, _spelt(part, index, rng))


def _spelt(coded: Coded, index: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return each answer in one of the table's codes for it, as often as the table uses them."""
    written, new = coded.column.to_numpy(dtype=object), np.empty(len(index), dtype=object)
    for j, codes in enumerate(coded.levels):
        pool = written[coded.index == j]
        if not len(pool):
            example = next((v for v in written[coded.index >= 0] if not is_missing(v)), "")
            pool = np.array([_in_style(code, example) for code in codes], dtype=object)
        new[index == j] = rng.choice(pool, np.count_nonzero(index == j))
    return new


def _in_style(code: object, example: object) -> object:
    """Return a code that the table has not used, with the type and the case of those it has."""
    if is_missing(code):
        return code if isinstance(example, str) else None
    number = as_number(code)
    if isinstance(example, bool | np.bool_) and number is not None:
        return bool(number)
    if not isinstance(example, str):
        if number is None or not isinstance(code, str):
            return code
        return int(number) if number.is_integer() else number
    if example.casefold() in ("true", "false") and number is not None:
        code = str(bool(number)).casefold()
    text = str(code)
    if text.islower() and example.isupper():
        return text.upper()
    return text.capitalize() if text.islower() and example.istitle() else text


def _write(table: pd.DataFrame, name: Hashable, position: np.ndarray, new: np.ndarray) -> None:
    """Replace some of a column's values, keeping its type if that can hold them."""
    dtype, values = table[name].dtype, table[name].to_numpy(dtype=object, copy=True)
    values[position] = new
    column = of_values(values, table.index)
    if isinstance(dtype, pd.CategoricalDtype):
        unseen = [value for value in column.dropna().unique() if value not in dtype.categories]
        column = column.astype(pd.CategoricalDtype([*dtype.categories, *unseen], dtype.ordered))
    table[name] = column.astype(float) if (dtype.kind, column.dtype.kind) == ("f", "i") else column


def _recount(
    specification: Specification,
    table: pd.DataFrame,
    position: np.ndarray,
    counts: np.ndarray,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Share each block's trials among its rows, and add a row for an answer that has none."""
    family = specification.family
    answers, count = read_answers(family, table), column_of(table, family.count, "count")
    block = _blocks(specification, position, (count.name, *(p.column.name for p in answers.parts)))
    totals = sum_by(block, counts, block.max() + 1).astype(np.int64)
    # A slot is one answer in one block, numbered as in `totals.ravel()`.
    slot = block * totals.shape[1] + answers.category[position]
    new, left = _share_among_rows(totals.ravel(), slot, rng)
    _write_counts(table, [count.name], position, new[:, None])
    if not left.any():
        return table
    # An answer with no row gets a copy of its block's last row, placed right after that row.
    lacking, category = np.divmod(np.flatnonzero(left), totals.shape[1])
    last = np.zeros(len(totals), dtype=np.int64)
    np.maximum.at(last, block, position)
    source = np.r_[np.arange(len(table)), last[lacking]]
    added = np.arange(len(table), len(source))
    table = table.iloc[source].reset_index(drop=True)
    _write_answers(table, answers, added, category, rng)
    _write_counts(table, [count.name], added, left[left > 0, None])
    return table.iloc[np.argsort(source, kind="stable")].reset_index(drop=True)


def _share_among_rows(
    totals: np.ndarray, slot: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's count, and what is left in the slots that have no row.

    A slot has several rows if its answer has several codes. Its total is then split among them by
    a multinomial with equal chances, drawn as one conditional binomial for each row in turn.
    """
    order, rows_in = np.argsort(slot, kind="stable"), np.bincount(slot, minlength=len(totals))
    place_in_slot = np.arange(len(slot)) - np.searchsorted(slot[order], slot[order])
    left, counts = totals.copy(), np.zeros(len(slot), dtype=np.int64)
    for place in range(place_in_slot.max() + 1):
        rows = order[place_in_slot == place]
        counts[rows] = rng.binomial(left[slot[rows]], 1 / (rows_in[slot[rows]] - place))
        left[slot[rows]] -= counts[rows]
    return counts, left


def _blocks(
    specification: Specification, position: np.ndarray, answers: tuple[Hashable, ...]
) -> np.ndarray:
    """Number the counted rows so that those which differ only in their answer share a number."""
    table = specification.table.iloc[position]
    block = specification.design.cells.cell_of_row
    assert block is not None
    for name in (name for name in table if name not in answers):
        codes, values = pd.factorize(table[name].astype(str), use_na_sentinel=False)
        # A row number or a percentage describes the row, not its trials.
        fractional = table[name].dtype.kind == "f" and (table[name] % 1 > 0).any()
        if len(values) < len(table) and not fractional:
            block = np.unique(block * len(values) + codes, return_inverse=True)[1]
    return block
