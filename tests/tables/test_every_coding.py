"""One simulated study, written in every coding and format, gives the same fit."""

import csv
import gzip
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, Phase, given, settings, strategies as st
from scipy.io import savemat
from scipy.stats import norm

import senspy_bayes as sb

# The codes of "no" and "yes", and what the family must be told.
ANSWERS = {
    "digits": ([0, 1], None),
    "truth": ([False, True], None),
    "words": (["No", "YES"], None),
    "keys": (["f", "j"], ["f", "j"]),
    "withheld": ([None, "space"], [None, "space"]),
    "null and a key code": (["null", 32], ["null", 32]),
    "PsychoPy's None": (["None", "['space']"], [None, "space"]),
    "space bar": (["n", " "], ["n", "space"]),
    "space bar or nothing": ([None, " "], [None, "space"]),
    "PsychoJS's lists": (['["n"]', '["y"]'], ["n", "y"]),
}


def cells(frame):
    return [
        ["" if value is None else str(value) for value in row] for row in frame.to_numpy(object)
    ]


def lines(rows, sep, end="\n"):
    return "".join(sep.join(row) + end for row in rows)


def eprime_export(frame, path):
    top = [["STRING"] * 3, ["VARIABLE"] * 3, ["2"] * 3, list(frame)]
    path.write_text(lines(top + cells(frame), "\t").replace("\t \n", "\t{SPACE}\n"))


def eprime_log(frame, path):
    text = "*** Header Start ***\nSubject: 1\n*** Header End ***\n"
    for row in cells(frame):
        pairs = [
            f"{name}: {'{SPACE}' if v == ' ' else v}" for name, v in zip(frame, row, strict=True)
        ]
        text += lines(
            [["Level: 2", "*** LogFrame Start ***", *pairs, "*** LogFrame End ***"]], "\n\t"
        )
    path.write_text(text, encoding="utf-16")


def psychopy(frame, path):
    rows = [
        ["text", *frame],
        ['""Old", or not?"', "", "", ""],
        *(['"Go" now', *r] for r in cells(frame)),
    ]
    path.write_text(lines(rows, ",", ",\n"), encoding="utf-8-sig")


def qualtrics(frame, path):
    top = [
        list(frame),
        [f"Your\n{name}?" for name in frame],
        [json.dumps({"ImportId": n}) for n in frame],
    ]
    with path.open("w", newline="") as stream:
        csv.writer(stream).writerows(top + cells(frame))


def workbook(frame, path):
    frame = frame.replace(" ", "space")  # openpyxl does not mark a lone space as one to keep.
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        frame[::2].to_excel(book, sheet_name="first", index=False)
        frame[1::2].to_excel(book, sheet_name="second", index=False)


def one_type(frame):
    """Typed formats cannot mix words and numbers in a column."""
    if frame["said"].map(type).eq(str).any():
        return frame.assign(said=[None if value is None else str(value) for value in frame["said"]])
    return frame.infer_objects()


def spss(frame, path):
    pytest.importorskip("pyreadstat").write_sav(one_type(frame).replace(" ", "space"), path)


def matlab(frame, path):
    columns = {
        name: np.array(["" if v is None else v for v in frame[name]], object) for name in frame
    }
    savemat(path, {"trials": columns}, appendmat=False, do_compression=True)


FILES = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "quoted": lambda frame, path: frame.to_csv(path, index=False, quoting=csv.QUOTE_ALL),
    "semicolons": lambda frame, path: frame.to_csv(path, index=False, sep=";", encoding="cp1252"),
    "tabs": lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "gzip": lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv(index=False).encode())),
    "json": lambda frame, path: frame.to_json(path, orient="records"),
    "parquet": lambda frame, path: one_type(frame).to_parquet(path),
    **{
        w.__name__: w
        for w in (eprime_export, eprime_log, psychopy, qualtrics, workbook, spss, matlab)
    },
}
FRAMES = {
    "pandas": lambda frame: frame,
    "arrow": lambda frame: pa.table(one_type(frame)),
    "polars": lambda frame: pytest.importorskip("polars").from_pandas(one_type(frame)),
}


@pytest.mark.filterwarnings("error::senspy_bayes.FitWarning")
@pytest.mark.parametrize("form", [*FILES, *FRAMES])
@settings(
    max_examples=2,
    deadline=None,
    derandomize=True,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(seed=st.integers(0, 2**32 - 1))
def test_every_coding_and_format_gives_the_closed_form(tmp_path, form, seed):
    rng = np.random.default_rng(seed)
    old = rng.permutation(np.arange(60) % 2)
    yes = rng.normal(old) > 0.5  # The decision rule, with a d′ of 1.
    hits, alarms = (norm.ppf(yes[old == kind].mean()) for kind in (1, 0))
    for coding, (codes, levels) in ANSWERS.items():
        said = pd.Series([codes[k] for k in yes.astype(int)], dtype=object)
        frame = pd.DataFrame(
            {"trial": range(60), "kind": np.where(old, "old", "new"), "said": said}
        )
        if form in FILES:
            path = tmp_path / ("study.xlsx" if form == "workbook" else "study")
            FILES[form](frame, path)
            data = sb.read_table(path, sheet="all" if form == "workbook" else None)
        else:
            data = FRAMES[form](frame)
        fit = sb.Model(sb.YesNo(stimulus="kind", response="said", levels=levels), data).fit("ml")
        found = fit.summary()["estimate"][["d_prime", "criterion"]].tolist()
        assert found == pytest.approx([hits - alarms, -(hits + alarms) / 2], abs=1e-6), coding
