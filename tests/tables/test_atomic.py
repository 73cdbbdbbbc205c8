import pytest

from senspy_bayes.errors import DataError
from senspy_bayes.tables.atomic import replacing, replacing_all


def test_an_interrupted_run_leaves_earlier_files_whole(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing_all([tmp_path / "a", tmp_path / "b"]) as new:
        new[0].write_text("new")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


def test_a_new_file_has_ordinary_permissions(tmp_path):
    (tmp_path / "ordinary").touch()
    with replacing(tmp_path / "a") as temporary:
        temporary.write_text("new")
    assert (tmp_path / "a").read_text() == "new"
    assert (tmp_path / "a").stat().st_mode == (tmp_path / "ordinary").stat().st_mode


@pytest.mark.parametrize(("name", "message"), [("", "is a folder"), ("no/a", "no folder")])
def test_bad_places(tmp_path, name, message):
    with pytest.raises(DataError, match=message), replacing(tmp_path / name):
        pass
