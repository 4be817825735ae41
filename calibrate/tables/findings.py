"""What the reader tells the user without stopping."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.notices import Notice
from calibrate.storage.files import Document

Item = TypeVar("Item")

# These findings would make a fit wrong, so they are among its warnings too.
MISLEADING = (Code.ABSENT_ZEROS, Code.INCOMPLETE_SUM, Code.RUNNING_TOTAL)
MOST_LISTED = 5
LONGEST_QUOTE = 60


@dataclass(frozen=True)
class Finding(Notice):
    """Something in a table that was skipped, assumed or looks suspicious. A finding never changes a value.

    Attributes
    ----------
    kind : str
        The code in words, such as "gap" or "level shift".
    code, message, place
        As for any `Notice`. The place has the file, and the column or first line where the finding has one.
    """

    @property
    def kind(self) -> str:
        """The code in words."""
        return self.code.replace("_", " ")

    def summary(self) -> Document:
        """Return the finding as `summary.json` holds it."""
        return {"kind": self.kind, **super().summary()}


def located(findings: Iterable[Finding], file: str, column: str = "") -> tuple[Finding, ...]:
    """The findings with their file, and with `column` unless they name another."""
    return tuple(
        replace(each, place=replace(each.place, file=file, column=each.place.column or column)) for each in findings
    )


def quoted(text: str) -> str:
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:LONGEST_QUOTE])
    return f"'{shown}…'" if len(text) > LONGEST_QUOTE else f"'{shown}'"


def listed(items: Sequence[Item] | Array, describe: Callable[[Item], str] = str) -> str:
    """The first few items of a sequence or array in words, and how many more there are."""
    more = len(items) - MOST_LISTED
    return ", ".join(map(describe, items[:MOST_LISTED])) + (f" and {more:,} more" if more > 0 else "")


def figure(value: float) -> str:
    return f"{value:,.10g}"
