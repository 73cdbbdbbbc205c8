"""Variables of `idata` that are computed when they are read, and so take no time or room before."""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from senspy_bayes.design.variables import SAMPLE
from senspy_bayes.limits import check_limit

_NUMBERS_IN_A_BLOCK = 1_000_000

type Key = tuple[int | slice, ...]


def lazy_variable(
    compute: Callable[[slice], np.ndarray],
    dims: Sequence[str],
    shape: tuple[int, ...],
    dtype: type,
    *,
    work: int = 1,
    lookup: Callable[[np.ndarray], np.ndarray] | None = None,
) -> xr.Variable:
    """Return a variable of `shape` (chains, draws, …), which has `dims` after those two.

    `compute` takes a slice of all the draws, and handles about `work` numbers for each. It is
    always given the same slices, so it can seed its random numbers by them. `lookup` leads from
    places on the third axis to those in its result, where many places share one value.
    """
    array = _ByDraw(compute, shape, dtype, max(_NUMBERS_IN_A_BLOCK // work, 1), lookup)
    try:  # xarray offers this to its back ends, but not as part of its stable interface.
        from xarray.core import indexing

        support = indexing.IndexingSupport.BASIC
        array.adapt = partial(indexing.explicit_indexing_adapter, indexing_support=support)
        return xr.Variable((*SAMPLE, *dims), indexing.LazilyIndexedArray(array))
    except (ImportError, AttributeError, TypeError):
        return xr.Variable((*SAMPLE, *dims), array.read((slice(None),) * len(shape)))


class _ByDraw(xr.backends.BackendArray):
    adapt: Callable[..., np.ndarray]  # From any of xarray's keys to those that `read` takes.

    def __init__(
        self,
        compute: Callable[[slice], np.ndarray],
        shape: tuple[int, ...],
        dtype: type,
        block: int,
        lookup: Callable[[np.ndarray], np.ndarray] | None,
    ) -> None:
        self.compute, self.block, self.lookup = compute, block, lookup
        self.shape, self.dtype = shape, np.dtype(dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.adapt(key, self.shape, raw_indexing_method=self.read)

    def read(self, key: Key) -> np.ndarray:
        parts = zip(self.shape, key, strict=True)
        check_limit(
            "values read from idata at once",
            prod(len(range(n)[part]) for n, part in parts if isinstance(part, slice)),
            "To compare fits, use `sb.compare`, which takes like trials together. Or read fewer "
            "draws, or use `to_idata('cell')`.",
        )
        chains, draws, *rest = (_places(n, part) for n, part in zip(self.shape, key, strict=True))
        wanted = (chains[:, None] * self.shape[1] + draws).ravel()
        if self.lookup:
            rest[0] = self.lookup(rest[0])
        result = np.empty((len(wanted), *map(len, rest)), self.dtype)
        for block in np.unique(wanted // self.block).tolist():
            start, own = block * self.block, wanted // self.block == block
            values = self.compute(slice(start, start + self.block))[wanted[own] - start]
            for axis, places in enumerate(rest, 1):
                values = values.take(places, axis)
            result[own] = values
        kept = zip((chains, draws, *rest), key, strict=True)
        return result.reshape([len(places) for places, part in kept if isinstance(part, slice)])


def _places(size: int, part: int | slice) -> np.ndarray:
    return np.arange(*part.indices(size)) if isinstance(part, slice) else np.array([part % size])
