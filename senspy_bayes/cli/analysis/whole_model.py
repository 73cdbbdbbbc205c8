"""A request's model, and the keys that state it in full: today's, or that of an earlier release."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import tomli_w

from senspy_bayes.cli.analysis.request import Request, family_keys
from senspy_bayes.cli.options import MODEL, READING
from senspy_bayes.design.build import parse_formulas
from senspy_bayes.design.formula import Formula, formula_text
from senspy_bayes.design.samples import named_samples
from senspy_bayes.families.base import Family, option_names
from senspy_bayes.families.registry import make_family
from senspy_bayes.model import Model
from senspy_bayes.support.messages import Note, note
from senspy_bayes.tables.read import read_table

_COMPLETED_OPTIONS = ("origin", "guess", "lapse")


@dataclass(frozen=True)
class Study:
    """What a request reads. Groups that are fitted apart have no one `model`."""

    request: Request
    family: Family
    table: pd.DataFrame
    model: Model | None

    @classmethod
    def of(cls, request: Request) -> "Study":
        family = make_family(request.keys["family"], request.part(family_keys()))
        table = read_table(request.keys["data"], **request.part(READING))
        request.refuse_keys_among_labels(table.columns)
        model = None if "by" in request.keys else Model(family, table, **request.part(MODEL))
        return cls(request, family, table, model)

    def completed_keys(self) -> dict[str, Any]:
        """Return the keys that leave nothing of the model to a later release's defaults."""
        if self.model is None:
            return {}
        whole = self.model.specification
        whole = whole.without_priors if self.request.keys["method"] == "ml" else whole
        options = [name for name in _COMPLETED_OPTIONS if name in option_names(whole.family)]
        samples = {"subject": whole.samples.subject, "item": whole.samples.item}
        if whole.samples.found_subject and not (
            whole.design.groupings or whole.family._rows_are_people
        ):
            del samples["subject"]  # The few observers stand in the formulas.
        keys = {name: getattr(whole.family, name) for name in options}
        keys |= {role: str(column) for role, column in samples.items() if column is not None}
        return keys | {"formulas": whole.formula_texts}

    def earlier_model(self) -> list[Note]:
        """Return a note with the keys that give what a file with no `format` used to mean."""
        from senspy_bayes.fitting.saved.migration import with_intercepts  # It loads xarray.

        keys, family = self.request.keys, self.family
        subject = named_samples(family, self.table, keys.get("subject"), None).subject
        written = parse_formulas(family, self.table, keys.get("formulas"), keys.get("priors"))
        if any(formula.equation for formula in written.values()):
            return []  # No earlier release could read it.
        before = with_intercepts(family, written, subject)
        rates = [k for k in ("guess", "lapse") if k in option_names(family) and k not in keys]
        if not rates and self._has_model(before, subject):
            return []
        old: dict[str, Any] = {"format": 2, **dict.fromkeys(rates, 0), "item": False}
        old["subject"] = str(subject) if subject is not None and family._rows_are_people else False
        for p in family.parameters():
            if p.is_main or (p.name in before and not p.choices):
                old[f"formulas.{p.name}"] = formula_text(before.get(p.name, Formula()))
        lines = (f"{key} = {_toml_value(value)}" for key, value in old.items())
        return [
            note(
                "earlier_default_model",
                "This file has no `format`, and was run with today's default model. Put these "
                "keys at its top, one to a line and in place of its own {@subject} and formulas, "
                "for the model that it stood for before: {keys}",
                keys="; ".join(lines),
            )
        ]

    def _has_model(self, formulas: Mapping[str, Formula], subject: Hashable) -> bool:
        """Say whether the completed model has just these formulas and this subject."""
        if self.model is None:
            return False
        now = self.model.specification
        return now.subject == subject and all(
            formulas.get(name, Formula()) == now.formulas.get(name, Formula())
            for name in {*formulas, *now.formulas}
        )


def _toml_value(value: object) -> str:
    """Return a value as TOML spells it. The library writes only whole documents."""
    return tomli_w.dumps({"key": value}).removeprefix("key = ").rstrip()
