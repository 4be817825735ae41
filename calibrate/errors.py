"""The one exception for bad input, and the wording shared by its messages."""

import difflib
from collections.abc import Iterable

MOST_NAMES_LISTED = 12


class InputError(ValueError):
    """A model, study, table or option is wrong. The message names the file, the place and the fix."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `name`, or lists the valid names when none is near."""
    names = list(dict.fromkeys(valid))
    if not names:
        return "There are none to choose from."
    alike = [other for other in names if other.casefold() == name.casefold()]
    nearest = alike or difflib.get_close_matches(name, names, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    more = len(names) - MOST_NAMES_LISTED
    listed = ", ".join(f"'{other}'" for other in names[:MOST_NAMES_LISTED])
    return f"Choose from {listed}" + (f" and {more} more." if more > 0 else ".")
