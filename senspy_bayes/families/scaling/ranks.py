"""Rankings of several products: Thurstone's model and Plackett and Luce's, with any ties."""

from dataclasses import dataclass

import numpy as np

from senspy_bayes.families.parameters import Parameter, Values
from senspy_bayes.families.scaling.base import Ordering, Scaling
from senspy_bayes.families.scaling.pairs import Pairs
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.numerics.orders import Cases, GumbelOrder, NormalOrder, Order, groups_of
from senspy_bayes.support.arguments import one_of
from senspy_bayes.support.glossary import described

_ORDERS: dict[str, type[Order]] = {"normal": NormalOrder, "gumbel": GumbelOrder}


@described
@dataclass(frozen=True, kw_only=True)
class Ranks(Ordering):
    r"""Many products on one scale, from rankings of all or some. Rank 1 has the highest value.

    .. math:: P(1 \succ 2 \succ \cdots \succ n) = P(v_1 + e_1 > v_2 + e_2 > \cdots > v_n + e_n)

    v is `d_prime` by `item`, and the e are independent noise. Equal ranks mean that the order among
    those products is unknown, which covers ties, top-k and best-worst.

    Parameters
    ----------
    response
        A column of ranks for each product, in a table with a row for each ballot; or, with
        `product` and `ballot`, the one column of ranks.
    count
        The column that says how many people gave each ballot.
    levels
        The ranks from the best down, if they are words or run the other way.
    reference_item
        The product whose value is 0. By default it is the first in natural sort order.
    items
        The number of products. A model sets it from its table.
    product
        The column that names each row's product, in a table with a row for each product on a
        ballot.
    ballot
        In such a table, the column or columns that say which ballot a row is on.
    blank
        What a product without a rank means: "not_served"; "last", for top-k ballots; or "middle",
        for best-worst ones. By default it was not served, unless the table suggests otherwise.
    patterns
        The ballots' patterns of ties. A model sets them from its table.
    fewest_wins
        The fewest times that any product beat any other. A model sets it from its table.
    noise
        "normal", for Thurstone's model, in which the values are d′; or "gumbel", for that of
        Plackett and Luce, in which they are the logs of the products' worths.

    References
    ----------
    Thurstone (1931), Journal of Experimental Psychology 14, 187-201. Plackett (1975), Applied
    Statistics 24, 193-202.

    Examples
    --------
    >>> import senspy_bayes as sb
    >>> table = {"A": [3, 2, 3, 1], "B": [2, 3, 1, 2.5], "C": [1, 1, 2, 2.5], "n": [14, 8, 5, 3]}
    >>> fit = sb.Model(Ranks(response=["A", "B", "C"], count="n"), table).fit("ml")
    >>> fit.estimates("d_prime")[["item", "estimate"]].round(2)
      item  estimate
    0    A      0.00
    1    B      0.53
    2    C      1.75
    """

    name = "ranks"
    title = "Rankings"
    person = "assessor"

    noise: str = "normal"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "noise", one_of("noise", self.noise, tuple(_ORDERS)))

    def parameters(self) -> tuple[Parameter, ...]:
        return (self.scale_parameter("Normal(0, 2.5)"),)

    def log_order(self, ops: Ops, values: Values, pattern: Array) -> Array:
        # A d′ that is held at one value has no places of its own.
        by_place = values["d_prime"] + np.zeros(self.places)
        return ops.log_sum_by_case(by_place, pattern, self.cases)

    @property
    def cases(self) -> Cases:
        return Cases(_ORDERS[self.noise], self.patterns)

    def draw_noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.standard_normal(shape) if self.noise == "normal" else rng.gumbel(size=shape)

    @property
    def longest_ballot(self) -> int:
        return _ORDERS[self.noise].longest

    def in_pairs(self) -> Scaling:
        return Pairs(noise="normal" if self.noise == "normal" else "logistic")

    def described(self) -> str:
        model = "Thurstone's case V model" if self.noise == "normal" else "the Plackett-Luce model"
        tied = any(max(groups_of(pattern)) > 1 for pattern in self.patterns)
        unknown = ", in which equal ranks leave the order among those products unknown"
        return f"{model} of rankings{unknown if tied else ''}"

    def _work(self, counts: Array) -> int:
        return self.places * _ORDERS[self.noise].work // 8 + 2
