"""Any kind of table gives the answer of a plain one, with dates and whole numbers exact."""

import datetime as dt
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow
import pytest
from hypothesis import given, strategies as st
from pyarrow import parquet
from scipy.special import ndtri

import senspy_bayes as sb
from tests.helpers import advice_in, refusal

LONG = 202401011200000002
DAYS = pd.to_datetime(["2024-01-31", "2024-02-01", "2024-02-02"])
SURE = pd.CategoricalDtype(["sure new", "maybe new", "maybe old", "sure old"], ordered=True)
RATING = sb.Rating(stimulus="old", response="said", count="n")


def ratings():
    """Return made-up counts. The first row of each stimulus is not the first of the scale."""
    rng, order = np.random.default_rng(0), SURE.categories[[2, 0, 3, 1]]
    shares = {0: [0.15, 0.5, 0.05, 0.3], 1: [0.3, 0.1, 0.45, 0.15]}
    rows = [
        (f"P{person}", "Soup" if person % 3 else "soup ", old, said, n)
        for person in range(6)
        for old in (0, 1)
        for said, n in zip(order, rng.multinomial(15, shares[old]), strict=True)
    ]
    table = pd.DataFrame(rows, columns=["subject", "dish", "old", "said", "n"])
    return table.astype({"said": SURE})


def with_arrow_types(table):
    return pyarrow.Table.from_pandas(table).to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.parametrize(
    "convert",
    [
        with_arrow_types,
        pd.DataFrame.convert_dtypes,
        lambda table: table.astype({"old": "uint8", "n": pd.SparseDtype(int), "dish": object}),
        lambda table: table.astype({"old": object, "n": "Float32"}),
        pyarrow.Table.from_pandas,
    ],
)
def test_each_kind_of_table_gives_the_same_model(convert):
    plain, other = (
        sb.Model(RATING, table, item=False) for table in (ratings(), convert(ratings()))
    )
    assert "(1 | subject)" in other.formulas["d_prime"]
    assert repr(other) == repr(plain)
    np.testing.assert_array_equal(other.design.cells.counts, plain.design.cells.counts)
    assert len(sb.fit_each(RATING, convert(ratings()), "dish", subject=False)) == 1


@pytest.mark.parametrize(
    "doses",
    [
        [Decimal("0.1"), Decimal("0.3"), Decimal("0.7")],
        [Fraction(1, 10), 0.3, Decimal("0.7")],
        np.float32([0.1, 0.3, 0.7]),
        pd.Series([np.float32(x) for x in (0.1, 0.3, 0.7)], dtype=object),
        pd.Categorical(np.float32([0.1, 0.3, 0.7])),
        pd.array([Decimal("0.1"), Decimal("0.3"), Decimal("0.7")], "object"),
        pd.array([0.1, 0.3, 0.7], "float32[pyarrow]"),
    ],
)
def test_numbers_of_any_type_are_the_numbers_that_were_written(doses):
    table = pd.DataFrame({"x": doses, "k": [55, 70, 90], "n": 100})
    family = sb.ForcedChoice("2afc", response="k", trials="n")
    found = sb.Model(family, table, "C(x)").fit("ml").estimates("pc", at={"x": 0.3})
    assert found[["x", "estimate"]].to_numpy().tolist() == [[0.3, pytest.approx(0.7)]]
    if not isinstance(doses, pd.Categorical):
        assert sb.Model(family, table, "x").design.size == 2


DATED = {
    "datetimes": DAYS,
    "times of day": DAYS + pd.Timedelta(hours=9.5),
    "zoned": (DAYS + pd.Timedelta(minutes=30)).tz_localize("Europe/Berlin"),
    "dates": list(DAYS.date),
    "arrow": pd.array(DAYS.date, "date32[pyarrow]"),
    "categories": pd.Categorical(DAYS),
    "text": list(DAYS.strftime("%Y-%m-%d")),
    "text with times": list(DAYS.strftime("%Y-%m-%dT10:00:00")),
}


@pytest.mark.parametrize("kind", DATED)
def test_dates_are_compared_as_dates(kind):
    table = pd.DataFrame({"day": DATED[kind], "row": [0, 1, 2]})
    kept = {"!= 2024-02-01": [0, 2], "== 2024-02-01": [1], "<= 2024-02-01": [0, 1]}
    for test, rows in (
        kept | {"> '2024-02-01'": [2], "in [2024-01-31, 2024-02-02]": [0, 2]}
    ).items():
        assert sb.read_table(table, where=f"day {test}")["row"].tolist() == rows
        computed = sb.read_table(table, compute=f"met = day {test}")["met"]
        assert np.flatnonzero(computed).tolist() == rows
    assert sb.read_table(table, where={"day": dt.date(2024, 2, 1)})["row"].tolist() == [1]
    blanked = sb.read_table(table, missing={"day": ["2024-02-01"]})["day"]
    assert blanked.isna().tolist() == [False, True, False]
    for unclear in ("day != 01/02/2024", "day > 20240201", "day == 2024-2-1"):
        assert "2024-0" in refusal(sb.read_table, table, where=unclear)
        assert "2024-0" in refusal(sb.read_table, table, compute=f"met = {unclear}")
    assert sb.read_table(table, compute="met = 2024-02-01 < day")["met"].tolist() == [0, 0, 1]


@given(st.integers(2**53, 2**63 - 3), st.sampled_from(["pandas", "gap", "polars", "text"]))
def test_long_whole_numbers_stay_apart(number, kind):
    ids = [number - 1, number, number + 1]
    table = {
        "pandas": lambda: pd.DataFrame({"id": ids}),
        "gap": lambda: {"id": [*ids, None]},
        "polars": lambda: pl.DataFrame({"id": [*ids, None]}),
        "text": lambda: {"id": list(map(str, ids))},
    }[kind]()
    assert sb.read_table(table, where=f"id == {number}").index.tolist() == [1]
    assert sb.read_table(table, where=f"id > {number}").index.tolist() == [2]
    computed = sb.read_table(table, compute=[f"a = id == {number}", f"b = id <= {number}"])
    assert computed[["a", "b"]][:3].to_numpy().tolist() == [[0, 1], [1, 1], [0, 0]]
    assert sb.read_table(table, missing=[number])["id"].isna().tolist()[:3] == [False, True, False]
    computed = sb.read_table(table, compute=["a = id % 2", f"b = id - {number}", "c = id / 1e9"])
    assert computed[["a", "b"]][:3].to_numpy().tolist() == [[n % 2, n - number] for n in ids]
    assert computed["c"][1] == pytest.approx(number / 1e9)


def test_long_identifiers_beside_a_gap_are_separate_groups():
    table = {"id": [LONG, LONG + 1, None], "k": [5, 9, 7], "n": [10] * 3}
    with pytest.warns(sb.FitWarning, match="'id' is empty"):
        found = sb.fit_each(sb.ForcedChoice("2afc", response="k", trials="n"), table, "id")
    assert found["id"].dropna().tolist() == [LONG, LONG + 1]


@pytest.mark.parametrize("compression", ["snappy", "none"])
def test_parquet_without_dictionaries_asks_for_the_order(tmp_path, compression):
    path, table = tmp_path / "ratings.parquet", pyarrow.Table.from_pandas(ratings())
    parquet.write_table(table, path, compression=compression)
    expected = sb.Model(RATING, ratings()).design.cells.counts
    np.testing.assert_array_equal(sb.Model(RATING, path).design.cells.counts, expected)
    parquet.write_table(table, path, use_dictionary=False, compression=compression)
    assert "`levels=`" in refusal(sb.Model, RATING, path)
    listed = sb.Rating(stimulus="old", response="said", count="n", levels=list(SURE.categories))
    np.testing.assert_array_equal(sb.Model(listed, path).design.cells.counts, expected)


@pytest.mark.parametrize("label", ["5€", "≥50", "A→B", "Crème", "½ %", "汤"])
def test_utf_8_is_read_as_written_and_a_run_repeats_with_the_same_rows(label, command):
    table = pd.DataFrame({"age": ["young", label], "k": [67, 40], "n": 100})
    table.to_csv("panel.csv", index=False)
    assert sb.read_table("panel.csv")["age"].tolist() == ["young", label]
    assert not sb.read_table("panel.csv").attrs["notes"]
    if label == "≥50":
        words = "fit triangle panel.csv --response k --trials n --method ml --json --no-crosscheck"
        first = command(f"{words} --out out --where", f"age != {label}")
        again = command("run out/analysis.toml --json")
        assert first.json["trials"] == again.json["trials"] == 100


def test_utf_16_without_a_mark_gets_advice_that_works(tmp_path):
    (path := tmp_path / "a.csv").write_bytes("dish,k\nCrème,1\n".encode("utf-16-le"))
    encoding, _ = advice_in(refusal(sb.read_table, path), "encoding")
    assert sb.read_table(path, encoding=encoding)["dish"].tolist() == ["Crème"]


@pytest.mark.parametrize("slip", ["Soup.", "Suop", "Soupp", "Sóup"])
def test_a_near_miss_among_labels_is_noted(slip):
    table = {"a": ["Soup"] * 11 + [slip], "b": ["Stew", "Broth"] * 6, "won": ["a", "a", "b"] * 4}
    notes = sb.Model(sb.Pairs(first="a", second="b", response="won"), table).notes
    assert any(f"{slip!r} (1 row) is nearly 'Soup'" in note for note in notes)


@pytest.mark.parametrize(
    "labels", [["S1", "S2", "S11"], ["1.5 g", "2 g", "15 g"], ["A+", "B", "A-"]]
)
def test_labels_that_are_meant_to_differ_are_not(labels):
    table = {"dish": np.repeat(labels, [12, 12, 1]), "right": [0, 1, 1, 1, 0] * 5}
    model = sb.Model(sb.ForcedChoice("2afc", response="right"), table, "dish")
    assert not any("nearly" in note for note in model.notes)


def test_a_bin_with_an_open_end_is_a_label_and_not_an_infinite_number():
    table = pd.DataFrame({"k": [12, 16, 19], "n": 20})
    table["age"] = pd.cut([1, 4, 9], [0, 2, 6, np.inf])
    fit = sb.Model(sb.ForcedChoice("2afc", response="k", trials="n"), table, "age").fit("ml")
    expected = np.sqrt(2) * ndtri(table["k"] / 20)
    np.testing.assert_allclose(fit.estimates("d_prime")["estimate"], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("correct correct wrong Correct", ["correct", "wrong", "correct"]),
        ("same same same", ["same", "same"]),
        ("correct 1 0 correct 1", [1, 0, 1]),
    ],
)
def test_a_lone_columns_name_is_a_repeated_header_only_among_numbers(lines, expected, tmp_path):
    (path := tmp_path / "answers.csv").write_text(lines.replace(" ", "\n"), encoding="utf-8")
    assert sb.read_table(path).iloc[:, 0].tolist() == expected
