"""A run that is killed while it exchanges its files leaves a folder that the next run mends."""

import json
import shutil
from pathlib import Path

import pytest

from senspy_bayes.cli.analysis.output_folder import RECORD, mend, staging


def write(folder, run, names):
    with staging(folder) as new:
        for name in names:
            (new / name).write_text(run)
        (new / RECORD).write_text(json.dumps({"files": [RECORD, *names], "run": run}))


def states_during(monkeypatch, folder, action):
    """Return a copy of the folder as a kill would leave it, before and after each move."""
    rename, copies = Path.rename, []

    def watched(source, target):
        copies.append(shutil.copytree(folder, f"{folder} {len(copies)}"))
        rename(source, target)
        copies.append(shutil.copytree(folder, f"{folder} {len(copies)}"))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", watched)
        action()
    return list(map(Path, copies))


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize("earlier", [["a", "b"], []])
def test_every_state_is_mended_to_one_whole_run(tmp_path, monkeypatch, earlier):
    (folder := tmp_path / "out").mkdir()
    (folder / "mine.txt").write_text("mine")
    if earlier:
        write(folder, "first", earlier)
    before = contents(folder)
    states = states_during(monkeypatch, folder, lambda: write(folder, "second", ["b", "c"]))
    # The mending can be killed too.
    states += states_during(monkeypatch, states[3], lambda: mend(states[3]))
    for state in states:
        mend(state)
        assert contents(state) in (before, contents(folder))


def test_a_rerun_from_the_folders_own_analysis_file(command, monkeypatch):
    words = "discrim triangle 15 30 --brief --out out"
    assert command(words).status == 0
    states = states_during(monkeypatch, Path("out"), lambda: command(words))
    broken = next(state for state in states if not (state / "analysis.toml").exists())
    assert command("run", broken / "analysis.toml", "--out", broken).status == 0
    assert {path.name for path in broken.iterdir()} == {path.name for path in Path("out").iterdir()}
