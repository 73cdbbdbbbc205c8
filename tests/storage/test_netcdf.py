import json
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import senspy_bayes as sb
from senspy_bayes.cli.analysis.from_toml import read_analysis
from senspy_bayes.cli.analysis.request import MODEL, Request, family_keys
from senspy_bayes.families.registry import make_family
from tests.examples import simulated
from tests.support import AWKWARD_NAMES, awkward_model

SAVED = Path(__file__).parent.parent / "saved_fits"


@pytest.fixture(scope="module")
def fit():
    return awkward_model().fit(engine="numpy", seed=1)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize("file", sorted(SAVED.glob("*.nc")), ids=lambda file: file.stem)
@pytest.mark.filterwarnings("error::senspy_bayes.FitWarning")
def test_fits_saved_by_earlier_releases_still_open(file):
    loaded, expected = sb.load(file), pd.read_csv(file.with_suffix(".csv"), index_col=0)
    found = loaded.summary()[list(expected)]
    pd.testing.assert_frame_equal(found.loc[expected.index], expected, atol=1e-5)
    assert loaded.crosscheck()["agrees"].all()


def test_there_is_a_saved_fit_of_each_method():
    assert {sb.load(file).method for file in SAVED.glob("*.nc")} == {"ml", "map", "bayes"}


@pytest.mark.parametrize("file", sorted(SAVED.glob("*.toml")), ids=lambda file: file.stem)
def test_analysis_files_of_earlier_releases_still_give_their_model(file):
    request, saved = Request(read_analysis(file)), sb.load(file.with_suffix(".nc"))
    family = make_family(request.keys["family"], request.part(family_keys()))
    model = sb.Model(family, request.keys["data"], **request.part(MODEL))
    assert repr(model) == repr(saved.model)
    np.testing.assert_array_equal(model.design.cells.counts, saved.design.cells.counts)


def test_loading_says_when_a_default_prior_has_changed(path):
    with h5py.File(path, "r+") as file:
        text = file.attrs["senspy_bayes"].replace("Normal(0, 1.5)", "Normal(0, 9)")
        file.attrs["senspy_bayes"] = text
    with pytest.warns(sb.FitWarning, match=r"criterion had Normal\(0, 9\), and now has Normal"):
        assert not sb.load(path).diagnose().ok


def test_arviz_opens_it_and_names_stay_text(fit, path):
    tree = az.from_netcdf(path)
    assert sorted(tree["posterior"]["product"].values) == sorted(AWKWARD_NAMES)
    np.testing.assert_array_equal(tree["posterior"]["d_prime"], fit.idata["posterior"]["d_prime"])
    record = json.loads(tree.attrs["senspy_bayes"])
    assert (record["format_version"], record["settings"]["seed"]) == (2, 1)
    assert record["versions"]["numpy"] == np.__version__
    tree.close()
    assert sb.load(path).contrast("d_prime", "product").equals(fit.contrast("d_prime", "product"))


def test_a_loaded_fit_has_the_whole_table_and_can_be_saved_over_itself(tmp_path):
    family, table = simulated("yesno", subjects=6)
    more = {
        "keys": [["f"]] * 12,
        "day": pd.Timestamp("2024-01-02"),
        "late": pd.array([1, None] * 6),
    }
    fit = sb.Model(family, table.assign(**more)).fit("ml", seed=1).bootstrap(200)
    fit.save(tmp_path / "fit.nc")
    sb.load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    loaded = sb.load(tmp_path / "fit.nc")
    assert list(loaded.model.data) == [*table, *more]
    assert loaded.draws().equals(fit.draws())
    assert loaded.check("who").subjects.equals(fit.check("who").subjects)
    assert loaded.model.fit("ml").loglik == fit.loglik


def test_files_that_are_not_whole_fits(path):
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file.attrs["senspy_bayes"] = json.dumps({"format_version": 99})
    with pytest.raises(sb.DataError, match=r"format version 99.*Upgrade"):
        sb.load(path)
    for share in (0, 0.5, 0.99):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(sb.DataError, match="truncated"):
            sb.load(path)
    xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(sb.DataError, match="not a fit that senspy_bayes saved"):
        sb.load(path)


_SAVE_ON_A_FULL_DISK = """
import resource, signal, sys, senspy_bayes as sb
fit = sb.load(sys.argv[1])
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    fit.save(sys.argv[1])
except OSError as error:
    print(isinstance(error, sb.DataError), len(fit.summary()), error)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_is_an_error_that_leaves_the_fit_and_the_earlier_file_whole(fit, path):
    before = path.read_bytes()
    command = [sys.executable, "-B", "-c", _SAVE_ON_A_FULL_DISK, path]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert run.stdout.startswith(f"True {len(fit.summary())} Cannot write")
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
