"""All that a measurement's result depends on, as a digest: our files, and libraries' versions."""

import ast
import hashlib
import platform
import re
import tomllib
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = "senspy_bayes"


class Sources:
    """The package, some modules with all that they import from `root`, and further `facts`."""

    def __init__(self, modules: Iterable[str], facts: Iterable[str], root: Path = ROOT) -> None:
        self._root, self._facts = root, sorted(facts)
        self._files = sorted({*_package_files(root), *imported_files(modules, root)})
        self._stamps = self._read_stamps()
        self.digest = self._read_digest()

    def changed(self) -> bool:
        """Return whether a file has been edited since. Only touching it does not count."""
        try:
            return self._read_stamps() != self._stamps and self._read_digest() != self.digest
        except FileNotFoundError:
            return True

    def _read_stamps(self) -> list[tuple[int, int]]:
        return [(stat.st_mtime_ns, stat.st_size) for stat in map(Path.stat, self._files)]

    def _read_digest(self) -> str:
        digest = hashlib.sha256(repr(self._facts).encode())
        for path in self._files:
            digest.update(path.relative_to(self._root).as_posix().encode())
            digest.update(hashlib.sha256(path.read_bytes()).digest())
        return digest.hexdigest()[:16]


def _package_files(root: Path) -> Iterator[Path]:
    for folder, _, names in (root / PACKAGE).walk():
        if folder.name != "__pycache__":
            # Editors keep their own files under hidden names.
            yield from (folder / name for name in names if not name.startswith("."))


def imported_files(modules: Iterable[str], root: Path = ROOT) -> set[Path]:
    """Return the files of some modules, and of all that they import from outside the package."""
    found, waiting = set(), list(modules)
    while waiting:
        parts = waiting.pop().split(".")
        path = root.joinpath(*parts).with_suffix(".py")
        if parts[0] != PACKAGE and path not in found and path.is_file():
            found.add(path)
            waiting += _imports(path)
    return found


def _imports(path: Path) -> Iterator[str]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@cache
def library_versions(*extras: str) -> frozenset[str]:
    """Return the versions of Python, and of all that the package and some of its extras require.

    Whatever else is installed, such as a linter, cannot change a result and is left out.
    """
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    waiting = list(project["dependencies"])
    waiting += [text for extra in extras for text in project["optional-dependencies"][extra]]
    versions = {"python": platform.python_version()}
    while waiting:
        requirement = waiting.pop()
        name = re.split(r"[^\w.-]", requirement)[0].lower()
        if name in versions or re.search(r"\bextra\s*==", requirement):
            continue
        try:
            library = metadata.distribution(name)
        except metadata.PackageNotFoundError:  # It is for another system.
            continue
        versions[name] = library.version
        waiting += library.requires or []
    return frozenset(f"{name} {version}" for name, version in versions.items())
