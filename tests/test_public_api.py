"""Programs that use the public names must keep working. `public_api.txt` lists them."""

import gc
import inspect
import pkgutil
import re
from operator import attrgetter
from pathlib import Path

import pytest
import typer

import senspy_bayes as sb
from senspy_bayes.cli.app import app
from senspy_bayes.planning.sequential import SequentialPlan
from tests.helpers import ROOT

_MEASURES = (
    "a_z bppd compute_performance correct_rates loglinear_beta loglinear_bppd loglinear_c "
    "loglinear_d_prime Performance d_prime c_bias beta a_prime beta_doubleprime b_prime_h a_mz b_mz"
)
_INNER = {
    "of",
    "design",
    "level",
    "posterior_for",
    "maximum_for",
    "extension",
    "extras",
    "question",
}
_INNER |= {"require_own_likelihood", "require_own_posterior"}


def signature(name, thing):
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return name
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(thing).parameters.values()]
    return f"{name}{inspect.Signature(bare)}"


def public_api():
    for name in sb.__all__:  # Users do not make fits themselves.
        yield signature(name, None if name in ("Fit", "JointFit") else getattr(sb, name))
    for name in ("decide", "plot"):
        yield signature(f"SequentialPlan.{name}", getattr(SequentialPlan, name))
    for owner in (sb.Model, sb.Fit, sb.JointModel, sb.JointFit, sb.Family):
        for name in (n for n in dir(owner) if not n.startswith("_") and n not in _INNER):
            yield signature(f"{owner.__name__}.{name}", getattr(owner, name))
    for module, names in ((sb.measures, _MEASURES.split()), (sb.plots, sb.plots.__all__)):
        for name in names:
            yield signature(f"{module.__name__.split('.')[1]}.{name}", getattr(module, name))
    yield from (f"discrimination.{name}" for name in sb.discrimination.__all__)
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"senspy-bayes {name} {option.opts[0]}" for option in command.params)


def test_names_and_signatures_are_as_pinned():
    pinned = Path(__file__).with_name("public_api.txt").read_text(encoding="utf-8").splitlines()
    assert sorted(public_api()) == pinned


def test_the_public_names_of_a_family_are_those_that_its_author_is_told_of():
    guide = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    section = guide.split("## Adding a family")[1].split("\n## ")[0]
    first_column = " ".join(re.findall(r"^\| (`.*?) \|", section, re.M))
    names = {*dir(sb.Family), *inspect.get_annotations(sb.Family)}
    public = [name for name in names if not name.startswith("_")]
    assert sorted(re.findall(r"\w+", first_column)) == sorted(public)


def documented():
    """Yield what the API reference lists, with the methods of a model and of a fit."""
    for page in (ROOT / "docs" / "reference").glob("*.rst"):
        for kind, name in re.findall(r"^\.\. (\w+):: ([\w.]+)", page.read_text("utf-8"), re.M):
            if kind == "currentmodule":
                module = pkgutil.resolve_name(name)
            elif name not in ("Fit", "JointFit"):
                yield attrgetter(name)(module)
    for owner in (sb.Model, sb.Fit):
        yield from (getattr(owner, n) for n in dir(owner) if n[0] != "_" and n not in _INNER)


def test_the_reference_has_every_public_name():
    listed = [sb.Fit, sb.JointFit, *documented()]
    public = (getattr(sb, name) for name in sb.__all__)
    assert not [thing for thing in public if callable(thing) and thing not in listed]


def test_every_public_argument_is_described():
    undescribed = []
    for thing in filter(callable, documented()):
        if not (inspect.isclass(thing) and issubclass(thing, Exception)):
            heads = re.findall(r"^([\w*, ]+)(?: :.*)?\n    \S", inspect.getdoc(thing), re.M)
            described = {"self", *re.findall(r"\w+", " ".join(heads))}
            missing = set(inspect.signature(thing).parameters) - described
            undescribed += [f"{thing.__qualname__}({name})" for name in sorted(missing)]
    assert not undescribed


@pytest.mark.parametrize("collecting", [True, False])
def test_loading_a_name_leaves_the_garbage_collector_as_it_was(collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        assert hasattr(sb, "Model")
        assert not hasattr(sb, "Modell")
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
