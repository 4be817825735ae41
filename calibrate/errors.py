"""The one exception for bad input, the place that it points to, and the wording shared by its messages."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from calibrate.codes import Code

MOST_NAMES_LISTED = 12


@dataclass(frozen=True)
class Location:
    """Where an error, a warning or a finding points. A part that does not apply is empty.

    Attributes
    ----------
    file : str
        The file, as it was named, or a bundled name.
    key : str
        A dotted key of that file, such as ``observe.cases.mean``, or else an argument or an option.
    line : int or None
        The line of a text file or the row of a sheet, counted from 1.
    column : str
        The heading of a table's column.
    """

    file: str = ""
    key: str = ""
    line: int | None = None
    column: str = ""
    line_word: str = field(default="line", compare=False, repr=False)  # a sheet has rows

    def __str__(self) -> str:
        line = "" if self.line is None else f"{self.line_word} {self.line}"
        in_file = ", ".join(filter(None, [self.file, line, self.column and f"column '{self.column}'"]))
        return ": ".join(filter(None, [in_file, self.key]))

    def summary(self) -> dict[str, str | int | None]:
        """Return the parts as `summary.json` holds them."""
        return {"file": self.file, "key": self.key, "line": self.line, "column": self.column}


def _located(place: Location | str) -> Location:
    return place if isinstance(place, Location) else Location(key=place)


class InputError(ValueError):
    """A model, study, table or option is wrong. The message names the file, the place and the fix.

    Attributes
    ----------
    code : Code
        The kind of fault, for a program to act on.
    place : Location
        The file that holds the fault, and the key, line or column within it.

    Examples
    --------
    >>> try:
    ...     calibrate.load_model({"initial": {"S": 1}, "equations": {"S": "-k * S"}})
    ... except calibrate.InputError as error:
    ...     print(error.code, error.place.key)
    unknown_name equations.S
    """

    def __init__(
        self, problem: str = "", code: Code = Code.UNCODED, place: Location | str = "", *, about: Location | str = ""
    ) -> None:
        """`place` is written in front of `problem`, and `about` is a place that the problem names by itself.

        Either may be given as text, which is taken for a key.
        """
        self.problem, self.code, self.about = problem, code, _located(about)
        self.trail = [_located(place)] if place else []  # the places that lead to the fault, outermost first
        super().__init__(self._message)

    @property
    def _message(self) -> str:
        return ": ".join([*filter(None, map(str, self.trail)), str(self.problem)])

    @property
    def place(self) -> Location:
        """The innermost file of the trail, with the keys that were passed within it."""
        found = Location()
        for step in self.trail:
            found = step if step.file else replace(found, key=".".join(filter(None, [found.key, step.key])))
        about = self.about
        return Location(
            found.file or about.file, found.key or about.key, found.line or about.line, found.column or about.column
        )

    def along(self, trail: Iterable[Location]) -> "InputError":
        """Return the same fault, reached by another trail of places."""
        other = InputError(self.problem, self.code, about=self.about)
        other.trail = list(trail)
        other.args = (other._message,)
        return other


@contextmanager
def at(place: Location | str) -> Iterator[None]:
    """Put a file or a key in front of any InputError raised in the block."""
    try:
        yield
    except InputError as error:
        raise error.along([_located(place), *error.trail]) from None


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `name`, or lists the valid names when none is near."""
    names = list(dict.fromkeys(valid))
    if not names:
        return "There are none to choose from."
    alike = [other for other in names if other.casefold() == name.casefold()]
    # A part of a long name is too unlike it for difflib.
    words = re.findall(r"[^\W_]+", name.casefold()) if len(name) > 2 else []
    holding = [other for other in names if words and all(word in other.casefold() for word in words)]
    nearest = alike or holding or difflib.get_close_matches(name, names, n=1, cutoff=0.6)
    if len(holding) > 1 and not alike:
        names = holding
    elif nearest:
        return f"Did you mean '{nearest[0]}'?"
    more = len(names) - MOST_NAMES_LISTED
    listed = ", ".join(f"'{other}'" for other in names[:MOST_NAMES_LISTED])
    return f"Choose from {listed}" + (f" and {more} more." if more > 0 else ".")
