"""Group-level effects: the deviations of subjects, items or labs from the typical one."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells, distinct_rows
from senspy_bayes.design.fixed import element_names
from senspy_bayes.design.formula import INTERCEPT, GroupTerm, is_centred, term_name
from senspy_bayes.design.group_distribution import GroupDistribution
from senspy_bayes.design.matrices import DesignMatrixEncoder, format_level, level_index
from senspy_bayes.design.priors import ChosenPriors, Prior, make_prior
from senspy_bayes.families.parameters import Parameter
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message

MOST_LEVELS_A_TRIAL = 0.9  # With more, hardly any group has a replicate.


@dataclass(frozen=True)
class Effect:
    """An intercept or slope that varies by group, on the link scale in the data's units.

    `typical_size` is the scale of the default prior of its SD. `element` is its place in a vector.
    The contrasts of one centred term have a single SD, which is named after that `term`.
    """

    name: str
    parameter: Parameter
    encoder: DesignMatrixEncoder | None
    column: int
    correlated: bool
    prior: Prior
    typical_size: float
    element: int = 0
    term: str = ""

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
    def size(self) -> int:
        """How many unknown effects it has, over all its levels."""
        return len(self.levels) * len(self.effects)

    @property
    def labels(self) -> list[str]:
        return [":".join(map(format_level, row)) for row in self.levels.astype(object).to_numpy()]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The effects (k, j), with j < k, that have a correlation."""
        correlated = sum(effect.correlated for effect in self.effects)
        return [(k, j) for k in range(correlated) for j in range(k)]

    @cached_property
    def with_own_sd(self) -> list[int]:
        """The first effect to have each of the SDs. Any others with that SD follow it."""
        names = [self.sd_name(k) for k in range(len(self.effects))]
        return [names.index(name) for name in dict.fromkeys(names)]

    @cached_property
    def sd_of_effect(self) -> np.ndarray:
        """For each effect, which of those SDs it has."""
        return np.searchsorted(self.with_own_sd, np.arange(len(self.effects)), side="right") - 1

    def sd_name(self, k: int) -> str:
        return f"sd({self.effects[k].term or self.effects[k].name} | {self.name})"

    def correlation_name(self, k: int, j: int) -> str:
        return f"cor({self.effects[j].name}, {self.effects[k].name} | {self.name})"

    def with_priors(self, priors: Mapping[str, Prior]) -> Self:
        effects = tuple(
            replace(effect, prior=priors.get(self.sd_name(k), effect.prior))
            for k, effect in enumerate(self.effects)
        )
        lkj = priors.get(f"cor({self.name})", self.correlation_prior)
        return replace(self, effects=effects, correlation_prior=lkj)

    def partial_shape(self, j: int) -> float:
        """Return a such that Beta(a, a) partial correlations given j effects make an LKJ prior.

        This is the C-vine of Lewandowski, Kurowicka and Joe (2009).
        """
        correlated = sum(effect.correlated for effect in self.effects)
        return float(self.correlation_prior.arguments["eta"] + (correlated - 2 - j) / 2)

    def index(self, frame: pd.DataFrame) -> np.ndarray:
        """Return each row's group."""
        known = asked = 0
        for name in self.columns:
            codes, values = pd.factorize(self.levels[name])
            known = known * len(values) + codes
            asked = asked * len(values) + level_index(frame[name], values.tolist())
        index = pd.Index(known).get_indexer(asked)
        if (index < 0).any():
            row = frame[list(self.columns)].iloc[int(np.argmin(index))]
            raise DataError(
                f"The model has no trials with {listing(row)} in {listing(self.columns)}."
            )
        return index

    def memberships(
        self, frame: pd.DataFrame, index: np.ndarray, weights: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each level that some rows belong to, and its weights, from the rows' groups."""
        return [(index, weights)]

    def elements(self, membership: int) -> list[int]:
        """Return which of its parameter's working values each effect moves, by membership."""
        return [effect.element for effect in self.effects]

    @property
    def members(self) -> "Grouping":
        """The grouping whose levels are the values of `columns` alone."""
        return self

    @property
    def membership_names(self) -> list[str]:
        """A name for each of the levels that `memberships` gives a row."""
        return [self.name]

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
            "effects for each subject or item",
            len(effects),
            f"Simplify the group terms for {name!r}.",
        )
        ordered = tuple(sorted(effects.values(), key=lambda effect: not effect.correlated))
        several = sum(effect.correlated for effect in ordered) > 1
        lkj = priors.get(f"cor({name})", "cor", correlation=True) if several else None
        lkj = lkj or make_prior("LKJ", eta=1.0)  # Uniform over all correlation matrices.
        distribution = GroupDistribution.chosen(priors, name)
        groupings.append(Grouping(columns, levels, ordered, lkj, distribution))
    check_limit("group effects", sum(g.size for g in groupings))
    return tuple(groupings)


def _effects(
    parameter: Parameter,
    term: GroupTerm,
    group: str,
    cells: Cells,
    used: np.ndarray,
    priors: ChosenPriors,
) -> list[Effect]:
    slopes = list(_slopes(term, cells, used))
    effects = []
    for (element, base), slope in product(enumerate(element_names(parameter)), slopes):
        name = slope.effect_name(base)
        if not slope.extent:
            raise DataError(
                f"No trials show how {name!r} varies by {group!r}. Leave that out of the group "
                "term."
            )
        size = parameter.effect_scale * (parameter.link.unit or 1) / slope.extent
        key = f"sd({slope.sd_name(base)} | {group})"
        for_all_elements = f"sd({slope.sd_name(parameter.name)} | {group})"
        given = priors.get(key, for_all_elements, f"sd({parameter.name})", "sd")
        effect = Effect(
            name,
            parameter,
            slope.encoder,
            slope.column,
            correlated=term.correlated and not slope.shared,
            prior=(given or make_prior("HalfNormal", sigma=size)).within(0, np.inf, key),
            typical_size=size,
            element=element,
            term=slope.sd_name(base) if slope.shared else "",
        )
        effects.append(effect)
    return effects


class _Slope(NamedTuple):
    """A column of a group term's matrix. `extent` is the size of a typical change in it.

    `shared` names its term, if that has several columns with one SD.
    """

    label: str
    encoder: DesignMatrixEncoder | None = None
    column: int = 0
    extent: float = 1.0
    shared: str = ""

    def effect_name(self, parameter: str) -> str:
        return parameter if self.label == "Intercept" else f"{parameter}: {self.label}"

    def sd_name(self, parameter: str) -> str:
        return f"{parameter}: {self.shared}" if self.shared else self.effect_name(parameter)


def _slopes(term: GroupTerm, cells: Cells, used: np.ndarray) -> Iterator[_Slope]:
    assert cells.frame is not None
    frame, trials = cells.frame[used], cells.trials[used]
    plain = tuple(each for each in term.terms if not is_centred(each))
    if plain == (INTERCEPT,):
        yield _Slope("Intercept")
    elif plain:
        encoder = DesignMatrixEncoder(plain, frame, trials)
        x = encoder.matrix(frame)
        extents = np.sqrt((x**2).sum(axis=0) / np.maximum(np.count_nonzero(x, axis=0), 1))
        for columns in encoder.splines.values():  # Its coefficients are heights, as a factor's are.
            extents[columns] = np.abs(x[:, columns]).max()
        yield from (_Slope(n, encoder, j, extents[j]) for j, n in enumerate(encoder.labels))
    for each in filter(is_centred, term.terms):
        encoder = DesignMatrixEncoder((each,), frame, trials)
        # This is 1 for two levels, and two SDs for a number, as for a coefficient.
        extent = 2 ** len(each) * np.sqrt((encoder.matrix(frame) ** 2).sum(axis=1).mean())
        shared = term_name(each) if len(encoder.labels) > 1 else ""
        yield from (_Slope(n, encoder, j, extent, shared) for j, n in enumerate(encoder.labels))


def _check_levels(name: str, levels: int, trials: float) -> None:
    if levels < 2:
        raise DataError(
            Message(
                "Column {column!r} has only one value, so nothing can vary with it. Leave out "
                "{@subject=} or the group term.",
                column=name,
            )
        )
    if levels > MOST_LEVELS_A_TRIAL * trials:
        raise DataError(
            f"Column {name!r} has {levels:,} different values in {trials:,.0f} trials. Is it a "
            "trial number? Differences between people show only if each did several trials. Name "
            "the column that identifies the person, or leave it out if each person did one trial."
        )
