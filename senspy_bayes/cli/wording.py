"""Messages about Python arguments, put in terms of the command line's options."""

import re
from collections.abc import Collection

_VALUE = r"'\w+'|\[\[[\d, \[\]]*\]\]|\d[\d.]*\d|\d|True"
# Text in quotes comes first, so that a user's labels are passed over.
_MENTION = re.compile(rf"(?<!\w)'[^']*'|`(\w+)(?:=({_VALUE})?)?`|\b(\w+)=({_VALUE})")
_OTHER_NAMES = {"fit_each": "by", "formulas": "formula", "priors": "prior"}


def for_options(message: str, options: Collection[str]) -> str:
    """Return a message with each argument that is among `options` spelt as that option.

    >>> for_options("Give `signal=`, or use method='bayes'.", {"signal", "method"})
    'Give --signal, or use --method bayes.'
    """

    def reword(mention: re.Match[str]) -> str:
        name, value = mention[1] or mention[3], mention[2] or mention[4]
        if name == "fit_each" and "by" not in options:
            return "`by`"
        if name == "by" or (option := _OTHER_NAMES.get(name, name)) not in options:
            return mention[0]  # Contrasts have a `by` of their own.
        flag = "--" + option.replace("_", "-")
        if value in (None, "True"):
            return flag
        return f'{flag} "{value}"' if " " in value else f"{flag} {value.strip("'")}"

    return _MENTION.sub(reword, message)
