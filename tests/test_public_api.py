"""Programs that use the public names must keep working. `public_api.txt` lists them."""

import inspect
from pathlib import Path

import typer

import senspy_bayes as sb
from senspy_bayes.cli.app import app

_MEASURES = (
    "a_z bppd compute_performance correct_rates loglinear_beta loglinear_bppd loglinear_c "
    "loglinear_d_prime Performance d_prime c_bias beta a_prime beta_doubleprime b_prime_h a_mz b_mz"
)
_INNER = {"of", "design", "level", "posterior_for", "maximum_for"}


def signature(name, thing):
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return name
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(thing).parameters.values()]
    return f"{name}{inspect.Signature(bare)}"


def public_api():
    for name in sb.__all__:  # Users do not call `Fit` themselves.
        yield signature(name, None if name == "Fit" else getattr(sb, name))
    for owner in (sb.Model, sb.Fit, sb.Family):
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
