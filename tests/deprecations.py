"""A pytest plugin that fails a test in which a call of ours is deprecated: `make test-latest`.

A warnings filter cannot do this. It sees only the file that a warning names, and PyMC's often name
PyMC's own. So a warning is ours if it names our file, or comes from the library that we called and
not from one that it called. Warnings are collected, not raised, so that no `except` swallows one.
"""

import inspect
import sysconfig
import traceback
import warnings
from pathlib import Path

import pytest

DEPRECATIONS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning)
INSTALLED = Path(sysconfig.get_path("purelib"))
found = {}


def our_call(warning, root):
    """Return the line of ours that caused the warning now being shown, or None."""
    libraries = set()
    for frame, line in traceback.walk_stack(inspect.currentframe()):
        path = Path(frame.f_code.co_filename)
        if path.is_relative_to(INSTALLED):
            libraries.add(path.relative_to(INSTALLED).parts[0])
        elif frame.f_globals is not globals() and path.is_relative_to(root):
            ours = len(libraries) <= 1 or path == Path(warning.filename)
            return f"{path.relative_to(root)}:{line}" if ours else None
    return None


def pytest_configure(config):
    # Unlike `showwarning`, this is not replaced within `catch_warnings` and `pytest.warns`.
    show = warnings._showwarnmsg
    root = config.rootpath

    def collect(warning):
        if issubclass(warning.category, DEPRECATIONS) and (call := our_call(warning, root)):
            found.setdefault(call, warning.message)
        show(warning)

    warnings._showwarnmsg = collect


@pytest.fixture(autouse=True)
def no_deprecated_call():
    yield
    lines = [f"{call} makes a deprecated call: {message}" for call, message in found.items()]
    found.clear()
    if lines:
        pytest.fail("\n".join(lines), pytrace=False)
