import pytest

import senspy_bayes as sb

REPLICATES = ["Rep 1", "rep 2"]


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "panel.csv"
    path.write_text(
        "Tetrad\n\nJudge;Rep 1;Rep 2\n007;Correct;Incorrect\n012;correct ;\n013;Correct;Oops\n"
    )
    return path


def test_each_cell_becomes_a_trial(path):
    table = sb.read_table(path, replicates=REPLICATES, where="judge != 013")
    assert table.fillna("").to_numpy().tolist() == [
        ["007", "Rep 1", "Correct"],
        ["007", "Rep 2", "Incorrect"],
        ["012", "Rep 1", "Correct"],
        ["012", "Rep 2", ""],
    ]


def test_a_bad_answer_is_traced_to_its_line(path):
    family = sb.ForcedChoice("tetrad", response="answer", levels=["Incorrect", "Correct"])
    with pytest.raises(sb.DataError, match=r"'Oops'.*line 6 of panel\.csv"):
        sb.Model(family, sb.read_table(path, replicates=REPLICATES))


@pytest.mark.parametrize(
    ("replicates", "message"),
    [("Rep 1", "two or more"), (["Rep 1", "rep 1"], "twice"), (["Rep 1", "Rep 3"], "not in")],
)
def test_a_wrong_list_is_refused(path, replicates, message):
    with pytest.raises(sb.DataError, match=message):
        sb.read_table(path, replicates=replicates)


def test_a_column_is_never_overwritten(path):
    path.write_text("Answer,a,b\nx,1,0\ny,0,0\n")
    with pytest.raises(sb.DataError, match="'Answer' already"):
        sb.read_table(path, replicates=["a", "b"])
