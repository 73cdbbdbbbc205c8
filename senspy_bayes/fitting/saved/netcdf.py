"""Saved fits: one netCDF file of arrays and JSON, which ArviZ opens too. Nothing is pickled."""

import hashlib
import io
import json
import os
from dataclasses import asdict, fields
from importlib import metadata
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from senspy_bayes import __version__
from senspy_bayes.design.design import Design, GroupValues, ParameterValues
from senspy_bayes.design.specification import Specification
from senspy_bayes.design.variables import ANSWERS
from senspy_bayes.engines.sample.draws import Draws
from senspy_bayes.engines.settings import Settings
from senspy_bayes.fitting.saved import migration
from senspy_bayes.fitting.saved.model import GROUPS, pack_model, unpack_model
from senspy_bayes.inference.base import Inference, Packed
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.maximum import unpack_maximum
from senspy_bayes.inference.posterior import Posterior
from senspy_bayes.pymc_bridge.idata import to_idata
from senspy_bayes.pymc_bridge.units import like_trials_together
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.json_values import decoded, plain_value
from senspy_bayes.support.messages import as_note, as_record, from_record
from senspy_bayes.tables.write import replacing

FORMAT_VERSION = 7
# ArviZ reads these groups from the file, and `load` makes them afresh. They are left out of it when
# they hold more values than this. Compression makes the log-likelihood, which repeats, small.
_MOST_VALUES = {
    "posterior_predictive": 4e6,
    "log_likelihood": 2.5e7,
    "prior": 0,
    "prior_predictive": 0,
}
_READ = (*GROUPS, "state", "observed_data", "sample_stats", "extras")
_ATTRIBUTE, _CHECKSUM = "senspy_bayes", "senspy_bayes_checksum"
_LIBRARIES = ("numpy", "scipy", "pandas", "pymc", "nutpie", "llvmlite", "arviz")


def library_versions(fit: FitState) -> dict[str, str]:
    """Return the versions that made a fit: those it was saved with, or else today's."""
    if fit.versions:
        return dict(fit.versions)
    return {"senspy_bayes": __version__, **{name: metadata.version(name) for name in _LIBRARIES}}


def save(fit: FitState, path: str | os.PathLike[str]) -> None:
    try:
        groups, model = pack_model(fit.specification)
    except DataError as error:
        raise DataError(f"This fit cannot be saved: {error}.") from None
    arrays, about = fit.inference.pack()
    record = {
        "format_version": FORMAT_VERSION,
        "versions": library_versions(fit),
        "settings": asdict(fit.settings),
        "status": fit.status,
        "notes": [as_record(as_note(each)) for each in fit.notes],  # A user may have added one.
        "question": fit.question,
        "inference": about,
    }
    tree = _for_arviz(fit)
    if fit.extras is not None:
        tree["extras"] = fit.extras
    for name, group in groups.items():
        tree[name] = group
    tree["state"] = xr.Dataset(
        {name: ([f"{name}_{axis}" for axis in range(x.ndim)], x) for name, x in arrays.items()}
    )
    tree.attrs[_ATTRIBUTE] = json.dumps(plain_value(record) | model)
    # HDF5 can crash the process if a write fails, so it writes to memory. That is copied, since
    # Python can crash too when it collects a view of it that an error's traceback has kept.
    content = io.BytesIO(bytes(tree.to_netcdf(engine="h5netcdf")))
    with h5py.File(content, "r+") as file:
        file.attrs[_CHECKSUM] = _checksum(file)
    with replacing(path) as temporary:
        temporary.write_bytes(content.getvalue())


def _checksum(file: h5py.File) -> str:
    """Return a digest of all that `load` reads, as it is stored, so that no decoding matters."""
    digest = hashlib.sha256(file.attrs[_ATTRIBUTE].encode())
    for group in (file[name] for name in _READ if name in file):
        for _, dataset in sorted(group.items()):
            values = np.asarray(dataset[()])
            digest.update(repr((dataset.name, values.dtype.str, values.shape)).encode())
            digest.update(
                repr(values.tolist()).encode() if values.dtype == object else values.tobytes()
            )
    return digest.hexdigest()


def _for_arviz(fit: FitState) -> xr.DataTree:
    groups = {name: node.to_dataset() for name, node in to_idata(fit).children.items()}
    for name in set(_MOST_VALUES) & set(groups):
        if sum(variable.size for variable in groups[name].values()) > _MOST_VALUES[name]:
            del groups[name]
            continue
        if "trial" in groups[name].dims:
            groups[name] = groups[name].load().isel(trial=like_trials_together(fit))
        answers = groups[name][ANSWERS]
        chunks = (1, *answers.shape[1:])
        answers.encoding = {"zlib": True, "complevel": 1, "shuffle": False, "chunksizes": chunks}
    return xr.DataTree.from_dict(groups)


def load(path: str | os.PathLike[str]) -> FitState:
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as whole:
            tree = whole.filter(lambda node: node.is_root or node.name in _READ).load()
        with h5py.File(path) as file:
            checksum = _checksum(file) if _ATTRIBUTE in file.attrs else None
    except Exception as error:  # HDF5 has an exception for every way in which a file can be cut.
        raise DataError(
            f"{path} cannot be read as a saved fit: it is truncated, damaged or not netCDF. "
            "Use another copy, or fit again."
        ) from error
    if _ATTRIBUTE not in tree.attrs:
        raise DataError(f"{path} is a netCDF file, but not a fit that senspy_bayes saved.")
    try:
        record = json.loads(tree.attrs[_ATTRIBUTE], object_hook=decoded)
        if record["format_version"] > FORMAT_VERSION:
            raise DataError(
                f"it has format version {record['format_version']}, which is newer than the "
                f"{FORMAT_VERSION} that this release reads. Upgrade senspy_bayes."
            )
        summed = migration.has_checksum(record) or _CHECKSUM in tree.attrs
        if summed and tree.attrs.get(_CHECKSUM) != checksum:
            raise ValueError("its checksum differs")
        if not migration.is_needed(record):
            return _restore(tree, record, unpack_model(tree, record))
        record = migration.migrated_record(tree, record)
        fit = _restore(tree, record, migration.migrated_model(tree, record))
        return migration.with_bootstrap_kinds(fit)
    except DataError as error:
        raise DataError(f"Cannot load {path}: {error}") from None
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise DataError(
            f"{path} is damaged: a part of the saved fit is missing or changed. Use another copy, "
            "or fit again."
        ) from error


def _restore(tree: xr.DataTree, record: dict[str, Any], specification: Specification) -> FitState:
    design, settings = specification.design, Settings(**record["settings"])
    arrays = {str(name): array.to_numpy() for name, array in tree["state"].data_vars.items()}
    inference = _unpack_inference(design, settings, arrays, record["inference"], tree)
    if inference.best.fixed.shape != (1, design.size) or not 0 < settings.conf_level < 1:
        raise ValueError("the estimates or the settings do not fit the model")
    return FitState(
        specification,
        settings,
        inference,
        status=record["status"],
        notes=[from_record(each) for each in record["notes"]],
        versions=record["versions"],
        extras=tree["extras"].to_dataset() if "extras" in tree else None,
        question=record["question"],
    )


def _unpack_inference(
    design: Design,
    settings: Settings,
    arrays: dict[str, Any],
    about: dict[str, Any],
    tree: xr.DataTree,
) -> Inference:
    if settings.samples:
        groups = tuple(
            GroupValues(*(arrays[f"{part.name}{g}"] for part in fields(GroupValues)))
            for g in range(len(design.groupings))
        )
        saved = tree["sample_stats"].data_vars if "sample_stats" in tree else {}
        stats = {str(name): array.to_numpy() for name, array in saved.items()}
        points = ParameterValues(arrays["fixed"], groups)
        return Posterior(
            design, Draws(points, about["chains"], about["sampler"], stats, about["info"])
        )
    return unpack_maximum(design, settings, Packed(arrays, about))
