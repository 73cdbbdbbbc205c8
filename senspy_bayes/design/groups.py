"""Group-level effects: the deviations of subjects, items or labs from the typical one."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells
from senspy_bayes.design.fixed import element_names
from senspy_bayes.design.formula import INTERCEPT, GroupTerm
from senspy_bayes.design.group_distribution import GroupDistribution
from senspy_bayes.design.matrices import DesignMatrixEncoder, format_level, level_index
from senspy_bayes.design.priors import ChosenPriors, Prior, make_prior
from senspy_bayes.design.tabulate import distinct_rows
from senspy_bayes.errors import DataError, listing
from senspy_bayes.families.parameters import Parameter
from senspy_bayes.limits import check_limit


@dataclass(frozen=True)
class Effect:
    """An intercept or slope that varies by group, on the link scale in the data's units.

    `typical_size` is the scale of the default prior of its SD. `element` is its place in a vector.
    """

    name: str
    parameter: Parameter
    encoder: DesignMatrixEncoder | None
    column: int
    correlated: bool
    prior: Prior
    typical_size: float
    element: int = 0

    def weights(self, frame: pd.DataFrame) -> np.ndarray:
        """Return how much one unit of this effect adds to the working value, row by row."""
        x = self.encoder.matrix(frame)[:, self.column] if self.encoder else np.ones(len(frame))
        return x / (self.parameter.link.unit or 1)


@dataclass(frozen=True)
class Grouping:
    """The effects that share grouping columns. The correlated ones come first."""

    columns: tuple[Hashable, ...]
    levels: pd.DataFrame
    effects: tuple[Effect, ...]
    correlation_prior: Prior
    distribution: GroupDistribution = field(default_factory=GroupDistribution)

    @property
    def name(self) -> str:
        return ":".join(map(str, self.columns))

    @property
    def labels(self) -> list[str]:
        return [":".join(map(format_level, row)) for row in self.levels.astype(object).to_numpy()]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The effects (k, j), with j < k, that have a correlation."""
        correlated = sum(effect.correlated for effect in self.effects)
        return [(k, j) for k in range(correlated) for j in range(k)]

    def sd_name(self, k: int) -> str:
        return f"sd({self.effects[k].name} | {self.name})"

    def correlation_name(self, k: int, j: int) -> str:
        return f"cor({self.effects[j].name}, {self.effects[k].name} | {self.name})"

    def partial_shape(self, j: int) -> float:
        """Return a such that Beta(a, a) partial correlations given j effects make an LKJ prior.

        This is the C-vine of Lewandowski, Kurowicka and Joe (2009).
        """
        correlated = sum(effect.correlated for effect in self.effects)
        return float(self.correlation_prior.arguments["eta"] + (correlated - 2 - j) / 2)

    def index(self, frame: pd.DataFrame) -> np.ndarray:
        """Return each row's group."""
        known, asked = [], []
        for name in self.columns:
            codes, values = pd.factorize(self.levels[name])
            known.append(codes)
            asked.append(level_index(frame[name], values.tolist()))
        index = pd.MultiIndex.from_arrays(known).get_indexer(pd.MultiIndex.from_arrays(asked))
        if (index < 0).any():
            row = frame[list(self.columns)].iloc[int(np.argmin(index))]
            raise DataError(f"The model has no group {listing(row)} of {self.name}.")
        return index

    def memberships(
        self, frame: pd.DataFrame, index: np.ndarray, weights: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each level that some rows belong to, and its weights, from the rows' groups."""
        return [(index, weights)]

    @property
    def members(self) -> "Grouping":
        """The grouping whose levels are the values of `columns` alone."""
        return self

    def by_item(self) -> "Grouping":
        """Return the grouping of rows that name one `item` each."""
        return self

    def by_member(self) -> "Grouping":
        """Return the same effects with one level for each member, so that a row has just one."""
        return self


def build_groupings(
    terms: list[tuple[Parameter, GroupTerm]],
    cells: Cells,
    used: Mapping[str, np.ndarray],
    priors: ChosenPriors,
) -> tuple[Grouping, ...]:
    """Gather the group terms of all parameters by their grouping columns."""
    assert cells.frame is not None
    gathered: dict[frozenset[Hashable], list[tuple[Parameter, GroupTerm]]] = {}
    for parameter, term in terms:
        gathered.setdefault(frozenset(term.columns), []).append((parameter, term))
    groupings = []
    for members in gathered.values():
        columns = members[0][1].columns
        name = ":".join(map(str, columns))
        rows = np.any([used[parameter.name] for parameter, _ in members], axis=0)
        levels = distinct_rows(cells.frame.loc[rows, list(columns)])
        _check_levels(name, len(levels), cells.trials[rows].sum())
        effects: dict[str, Effect] = {}
        for parameter, term in members:
            for effect in _effects(parameter, term, name, cells, used[parameter.name], priors):
                effects.setdefault(effect.name, effect)
        check_limit(
            "effects for one grouping column", len(effects), f"Simplify the terms of {name}."
        )
        ordered = tuple(sorted(effects.values(), key=lambda effect: not effect.correlated))
        several = sum(effect.correlated for effect in ordered) > 1
        lkj = priors.get(f"cor({name})", "cor", correlation=True) if several else None
        lkj, distribution = (
            lkj or make_prior("LKJ", eta=2.0),
            GroupDistribution.chosen(priors, name),
        )
        groupings.append(Grouping(columns, levels, ordered, lkj, distribution))
    check_limit("group effects", sum(len(g.levels) * len(g.effects) for g in groupings))
    return tuple(groupings)


def _effects(
    parameter: Parameter,
    term: GroupTerm,
    group: str,
    cells: Cells,
    used: np.ndarray,
    priors: ChosenPriors,
) -> list[Effect]:
    assert cells.frame is not None
    encoder, labels, x = None, ["Intercept"], np.ones((1, 1))
    if term.terms != (INTERCEPT,):
        encoder = DesignMatrixEncoder(term.terms, cells.frame[used], cells.trials[used])
        labels, x = encoder.labels, encoder.matrix(cells.frame[used])
    effects = []
    for (element, base), (column, label) in product(
        enumerate(element_names(parameter)), enumerate(labels)
    ):
        name = base if label == "Intercept" else f"{base}: {label}"
        nonzero = x[x[:, column] != 0, column]
        if not len(nonzero):
            raise DataError(f"The effect {name!r} of {group} has no trials. Leave it out.")
        size = parameter.effect_scale * (parameter.link.unit or 1) / np.sqrt(np.mean(nonzero**2))
        key = f"sd({name} | {group})"
        whole = f"sd({name.replace(base, parameter.name, 1)} | {group})"  # All a vector's elements.
        given = priors.get(key, whole, f"sd({parameter.name})", "sd")
        prior = (given or make_prior("HalfNormal", sigma=size)).within(0, np.inf, key)
        effects.append(
            Effect(name, parameter, encoder, column, term.correlated, prior, size, element)
        )
    return effects


def _check_levels(name: str, levels: int, trials: float) -> None:
    if levels < 2:
        raise DataError(
            f"The grouping column {name!r} has one level, so nothing can vary over it. Leave out "
            "`subject=` or the group term."
        )
    if levels > 0.9 * trials:
        raise DataError(
            f"The grouping column {name!r} has {levels:,} levels for {trials:,.0f} trials. Is it a "
            "trial number? Group effects need replicates: name the column that identifies the "
            "person, or leave it out if each person did one trial."
        )
