import csv

import pandas as pd

from senspy_bayes.tables.read import read_table
from senspy_bayes.tables.write import write_csv


def test_labels_stay_text_and_come_back(tmp_path):
    labels = ["=1+1", "+salt", "-1", "@home", "'=quoted", "Crème"]
    frame = pd.DataFrame({"=product": labels, "d": [-1.5, 0.1, 2, 3, 4, 1e-20]})
    write_csv(frame, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    rows = list(csv.reader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines()))
    assert rows[:2] == [["'=product", "d"], ["'=1+1", "-1.5"]]
    assert not any(row[0].startswith(tuple("=+-@")) for row in rows)
    assert read_table(tmp_path / "out.csv").to_dict("list") == frame.to_dict("list")


def test_a_labelled_index_and_categories_are_escaped(tmp_path):
    frame = pd.DataFrame({"a": pd.Categorical(["-x"])}, index=pd.Index(["=y"], name="name"))
    write_csv(frame, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text("utf-8-sig") == "name,a\n'=y,'-x\n"
