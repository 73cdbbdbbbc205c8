"""Reference numbers and optional real data for the tests."""

import json
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# Third-party studies may not be redistributed, so they live outside the repository.
STUDIES = Path(os.environ.get("SENSPY_BAYES_STUDIES", ROOT.parent / "shared"))


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def _outside(path):
    if not path.exists():
        pytest.skip(f"{path.name} is third-party material that this repository does not carry")
    return path


def study(name):
    """Return the path of a real data file, or skip the test."""
    return _outside(STUDIES / "data" / name)


def study_fit(name):
    """Return an independent fit of a real data file, or skip the test."""
    return json.loads(_outside(STUDIES / "reference" / "real_data_fits.json").read_text())[name]
