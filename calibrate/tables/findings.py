"""What the reader tells the user without stopping."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

MOST_LISTED = 5
LONGEST_QUOTE = 60


@dataclass(frozen=True)
class Finding:
    """Something skipped, assumed or suspicious. `message` is a whole sentence that names the place."""

    kind: str
    message: str


def quoted(text: str) -> str:
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:LONGEST_QUOTE])
    return f"'{shown}…'" if len(text) > LONGEST_QUOTE else f"'{shown}'"


def listed(items: Sequence[Any] | Any, describe: Callable[[Any], str] = str) -> str:
    """The first few items of a sequence or array in words, and how many more there are."""
    more = len(items) - MOST_LISTED
    return ", ".join(map(describe, items[:MOST_LISTED])) + (f" and {more:,} more" if more > 0 else "")


def figure(value: float) -> str:
    return f"{value:,.10g}"
