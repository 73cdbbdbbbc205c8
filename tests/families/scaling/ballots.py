"""Rankings from the decision rule, in both layouts."""

import numpy as np
import pandas as pd

import senspy_bayes as sb
from senspy_bayes.design.items.ballots import written_orders

PRODUCTS, VALUES = list("ABCDE"), np.array([0, 0.4, 1.0, -0.5, 0.2])


def wide(people=40, values=VALUES, replicates=1, taste=0.0, seed=0):
    rng = np.random.default_rng(seed)
    own = rng.normal(values, taste / 2**0.5, (people, len(values))).repeat(replicates, axis=0)
    percepts = pd.DataFrame(rng.normal(own), columns=list("ABCDEFGHIJ")[: len(values)])
    return percepts.rank(axis=1, ascending=False).assign(
        consumer=np.arange(people).repeat(replicates), visit=np.tile(range(replicates), people)
    )


def long(table):
    melted = table.melt(["consumer", "visit"], var_name="soup", value_name="rank")
    return melted.sort_values(["consumer", "visit"], kind="stable", ignore_index=True)


def of_wide(table, formulas=None, subject=None, **options):
    products = [name for name in table if len(name) == 1 and name.isupper()]
    return sb.Model(sb.Ranks(response=products, **options), table, formulas, subject=subject)


def of_long(table, formulas=None, subject=None, **options):
    options = {"ballot": ["consumer", "visit"]} | options
    family = sb.Ranks(product="soup", response="rank", **options)
    return sb.Model(family, table, formulas, subject=subject)


def orders(model):
    """Return how often each order was given, by its text."""
    cells = model.design.cells
    return pd.Series(cells.trials).groupby(written_orders(model.design, cells)).sum().to_dict()
