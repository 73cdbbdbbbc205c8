import datetime as dt
import json
import subprocess
import sys
import tomllib
import uuid
from dataclasses import replace
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import senspy_bayes as sb
from senspy_bayes.cli.analysis.from_toml import read_analysis
from senspy_bayes.cli.analysis.request import Request
from senspy_bayes.cli.analysis.whole_model import Study
from senspy_bayes.design.descriptions import prior_rows
from tests.examples import simulated
from tests.helpers import AWKWARD_NAMES, awkward_model

SAVED = Path(__file__).parents[2] / "saved_fits"
_ODD = ("v1_two_sided",)  # Its scale does not suit its model, which today is refused.


@pytest.fixture(scope="module")
def fit():
    return awkward_model().fit(engine="numpy", seed=1)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize("file", sorted(SAVED.glob("*.nc")), ids=lambda file: file.stem)
@pytest.mark.filterwarnings("error::senspy_bayes.FitWarning")
def test_fits_saved_by_earlier_releases_still_open(file, tmp_path):
    loaded, expected = sb.load(file), pd.read_csv(file.with_suffix(".csv"), index_col=0)
    found = loaded.summary()[list(expected)]
    pd.testing.assert_frame_equal(found.loc[expected.index.unique()], expected, atol=1e-5)
    if file.stem not in _ODD:
        assert loaded.crosscheck()["agrees"].all()
    loaded.save(tmp_path / "again.nc")
    again = sb.load(tmp_path / "again.nc")
    assert repr(again.model) == repr(loaded.model)
    np.testing.assert_array_equal(again.inference.best.fixed, loaded.inference.best.fixed)


def _as_data(notes):
    return [(str(each), each.kind, each.is_doubt, each.values, each.mentions) for each in notes]


def test_notes_come_back_with_their_kinds_values_and_mentions(tmp_path):
    family = sb.YesNo(stimulus="old", response="yes", trials="n")
    table = {"lab": list("AABBB"), "old": [0, 1, 0, 1, 1], "yes": [10, 40, 40, 10, None], "n": 50}
    with pytest.warns(sb.FitWarning):
        fit = sb.Model(family, pd.DataFrame(table), "lab").fit("ml", seed=1).bootstrap(50)
    fit.save(tmp_path / "fit.nc")
    loaded = sb.load(tmp_path / "fit.nc")
    assert _as_data(loaded.notes) == _as_data(fit.notes)
    assert _as_data(loaded.model.notes) == _as_data(fit.model.notes) != []
    (flipped,) = loaded.doubts
    assert (flipped.kind, flipped.values["condition"]) == ("flipped_coding", "lab B")
    assert [mention.name for mention in flipped.values["about"].mentions] == ["signal", "levels"]


def test_the_saved_notes_of_format_5_keep_their_data():
    notes = {each.kind: each for each in sb.load(SAVED / "v5_notes.nc").notes}
    assert notes["bootstrap_intervals"].values == {"replicates": 200}
    assert notes["flipped_coding"].is_doubt
    assert [mention.name for mention in notes["flipped_coding"].mentions] == ["signal", "levels"]


@pytest.mark.parametrize("name", ["v1_blanks", "v2_marginal", "v3_slopes", "v4_labels"])
def test_the_notes_of_earlier_formats_load_whole_and_of_no_known_kind(name):
    with h5py.File(SAVED / f"{name}.nc") as file:
        record = json.loads(file.attrs["senspy_bayes"])
    loaded = sb.load(SAVED / f"{name}.nc")
    assert (loaded.notes, loaded.doubts) == (record["notes"], record["doubts"])
    assert all(each.kind == "unknown" for each in loaded.notes)


def test_another_bootstrap_replaces_the_notes_of_an_earlier_formats():
    notes = sb.load(SAVED / "v1_ml_bootstrap.nc").bootstrap(37).notes
    assert [each for each in notes if "percentiles" in each] == [
        "Intervals are percentiles of 37 parametric bootstrap replicates."
    ]


def test_there_is_a_saved_fit_of_each_method():
    assert {sb.load(file).method for file in SAVED.glob("*.nc")} == {"ml", "map", "bayes"}


@pytest.mark.parametrize("file", sorted(SAVED.glob("*.toml")), ids=lambda file: file.stem)
def test_analysis_files_of_earlier_releases_run_and_say_how_to_get_their_model(file):
    keys, saved = read_analysis(file) | {"method": "ml"}, sb.load(file.with_suffix(".nc"))
    study = Study.of(Request(keys))
    for note in study.earlier_model():
        study = Study.of(
            Request(keys | tomllib.loads(note.partition("before: ")[2].replace("; ", "\n")))
        )
    assert study.model.formulas == saved.model.formulas
    assert study.model.design.family == saved.design.family
    assert sorted(study.model.design.cells.counts.tolist()) == sorted(
        saved.design.cells.counts.tolist()
    )


def test_a_fit_keeps_the_priors_that_it_was_made_with(path, monkeypatch):
    old = dict(prior_rows(sb.load(SAVED / "v2_additive.nc").design))
    assert (old["coef(d_prime)"], old["cor(participant)"]) == ("Normal(0, 1)", "LKJ(2)")
    later = [replace(p, prior="Normal(0, 9)") for p in sb.YesNo().parameters()]
    monkeypatch.setattr(sb.YesNo, "parameters", lambda self: tuple(later))
    assert dict(prior_rows(awkward_model().design))["criterion"] == "Normal(0, 9)"
    assert dict(prior_rows(sb.load(path).design))["criterion"] == "Normal(0, 1.5)"


def test_loading_reads_no_table_and_completes_no_formula(path, fit, monkeypatch):
    for name in ("tabulate", "complete"):
        monkeypatch.setattr(f"senspy_bayes.design.specification.{name}", None)
    assert sb.load(path).summary().equals(fit.summary())


def test_arviz_opens_it_and_names_stay_text(fit, path):
    tree = az.from_netcdf(path)
    assert sorted(tree["posterior"]["product"].values) == sorted(AWKWARD_NAMES)
    np.testing.assert_array_equal(tree["posterior"]["d_prime"], fit.idata["posterior"]["d_prime"])
    record = json.loads(tree.attrs["senspy_bayes"])
    assert (record["format_version"], record["settings"]["seed"]) == (7, 1)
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


def _moved(name):
    def move(file):
        file[name][...] = file[name][...] + 1

    return move


def _edited(old, new):
    def edit(file):
        assert old in file.attrs["senspy_bayes"]
        file.attrs["senspy_bayes"] = file.attrs["senspy_bayes"].replace(old, new)

    return edit


@pytest.mark.parametrize(
    "change",
    [
        _moved("state/coordinates"),
        _moved("cells/counts"),
        _moved("table/column_2"),
        _edited('"conf_level": 0.95', '"conf_level": 7'),
        _edited('"conf_level": 0.95', '"conf_level": 0.9'),
        _edited('"format_version": 7', '"format_version": 4'),
        lambda file: file.attrs.pop("senspy_bayes_checksum"),
    ],
)
def test_any_change_to_a_saved_fit_is_found(change, tmp_path):
    awkward_model().fit("ml").save(path := tmp_path / "fit.nc")
    with h5py.File(path, "r+") as file:
        change(file)
    with pytest.raises(sb.DataError, match="is damaged"):
        sb.load(path)


DAYS = pd.to_datetime(["2024-02-01", "2024-07-01"])
LABELS = {
    "times": DAYS,
    "zoned": DAYS.tz_localize("Europe/Berlin"),
    "universal": DAYS.tz_localize("UTC"),
    "dates": DAYS.date,
    "clock": [dt.time(9), dt.time(14, 30)],
    "periods": DAYS.to_period("M"),
    "durations": pd.to_timedelta([1, 90], unit="min"),
    "intervals": pd.cut([1, 7], [0, 5, 10]),
    "spans of time": pd.IntervalIndex.from_breaks([*DAYS, pd.Timestamp("2025")]),
    "tuples": pd.Series([("a", 1), ("b", 2)]),
    "flags": [False, True],
    "long": [2**60, 2**60 + 1],
    "mixed": [1, "two"],
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_come_back_with_their_types(kind, tmp_path):
    table = pd.DataFrame({"when": LABELS[kind], "k": [60, 80], "n": 100})
    table["other"], table["keys"] = table["when"].where([True, False]), [["f"], []]
    fit = sb.Model(sb.ForcedChoice("2afc", response="k", trials="n"), table, "C(when)").fit("ml")
    fit.save(tmp_path / "fit.nc")
    loaded, first = sb.load(tmp_path / "fit.nc"), table["when"].iloc[0]
    pd.testing.assert_frame_equal(loaded.model.data, fit.model.data)
    pd.testing.assert_frame_equal(loaded.estimates("pc"), fit.estimates("pc"))
    assert loaded.estimates("pc", at={"when": [first]})["when"].tolist() == [first]


def test_what_could_not_be_loaded_is_refused_when_it_is_saved(tmp_path):
    class Lenient(sb.YesNo):
        pass

    path, family = tmp_path / "fit.nc", sb.ForcedChoice("2afc", response="k", trials="n")
    table = pd.DataFrame({"lot": [uuid.UUID(int=1), uuid.UUID(int=2)], "k": [60, 62], "n": 100})
    with pytest.raises(sb.DataError, match=r"cannot be saved: in column 'lot'.*astype\(str\)"):
        sb.Model(family, table, "lot").fit("ml").save(path)
    own = Lenient(stimulus="old", response="k", trials="n")
    with pytest.raises(sb.DataError, match="register_family"):
        sb.Model(own, table[["k", "n"]].assign(old=[0, 1])).fit("ml").save(path)
    assert not path.exists()
    sb.Model(family, table.astype({"lot": str}), "lot").fit("ml").save(path)
    with pytest.warns(sb.FitWarning, match="saved as text"):
        sb.Model(family, table).fit("ml").save(path)


@pytest.mark.parametrize("file", sorted(SAVED.glob("*_coded_*.nc")), ids=lambda file: file.stem)
def test_a_coding_that_is_now_asked_about_keeps_its_old_reading(file):
    model = sb.load(file).model
    again = sb.Model(model.specification.family, model.data)
    np.testing.assert_array_equal(again.design.cells.counts, model.design.cells.counts)


@pytest.mark.parametrize("listed", [pd.Series.unique, lambda s: dict.fromkeys(s).keys(), tuple])
def test_options_of_any_kind_of_list_are_saved(listed, tmp_path):
    table = pd.DataFrame({"said": ["tea", "coffee"], "n": [12, 30]})
    family = sb.PairedComparison(response="said", count="n", levels=listed(table["said"]))
    sb.Model(family, table).fit("ml").save(tmp_path / "fit.nc")
    assert list(sb.load(tmp_path / "fit.nc").specification.family.levels) == ["tea", "coffee"]


def test_a_note_that_the_user_added_is_kept(tmp_path):
    fit = sb.discrim(15, 30, "triangle")["fit"]
    fit.notes.append("The booths were {cold}.")
    fit.bootstrap(20, seed=1, progress=False).save(tmp_path / "fit.nc")
    assert "The booths were {cold}." in sb.load(tmp_path / "fit.nc").notes
