"""Warnings and findings: each is a sentence for people, with a code and a place for programs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from calibrate.codes import Code
from calibrate.errors import InputError, Location


@dataclass(frozen=True)
class Notice:
    """A warning about a result, or a finding about a table.

    Attributes
    ----------
    code : Code
        What kind it is. Programs should test this, since the message may be reworded.
    message : str
        One or more whole sentences, which name the place and any remedy.
    place : Location
        The file, and the key, line or column, that it concerns.
    """

    code: Code
    message: str
    # What reads the same is said once, wherever it arose.
    place: Location = field(default=Location(), compare=False)

    @classmethod
    def of(cls, error: InputError) -> Self:
        """Make a warning of an error that stops only a part of the work."""
        return cls(error.code, str(error), error.place)

    def under(self, subject: str) -> Self:
        """Return the notice with the name of its study, model or place in front, for a list that mixes several."""
        return replace(self, message=f"{subject}: {self.message}")

    def summary(self) -> dict[str, Any]:
        """Return the notice as `summary.json` holds it."""
        return {"code": self.code, "message": self.message, "place": self.place.summary()}


class WithNotices:
    """A result that has `notices`."""

    if TYPE_CHECKING:

        @property
        def notices(self) -> list[Notice]: ...

    @property
    def warnings(self) -> list[str]:
        """The message of each of `notices`."""
        return [notice.message for notice in self.notices]


def notice_keys(notices: Sequence[Notice]) -> dict[str, Any]:
    """The two keys under which a stored file has its warnings: as text, and with their codes."""
    return {"warnings": [each.message for each in notices], "notices": [each.summary() for each in notices]}


def stored_notices(saved: Mapping[str, Any]) -> list[Notice]:
    """Read what `notice_keys` wrote. The first release stored only the text."""
    if "notices" not in saved:
        return [Notice(Code.UNCODED, str(message)) for message in saved["warnings"]]
    # A later release may add codes within the same format.
    codes = {code.value: code for code in Code}
    return [
        Notice(codes.get(each["code"], Code.UNCODED), each["message"], Location(**each["place"]))
        for each in saved["notices"]
    ]


def and_list(names: Iterable[str]) -> str:
    """Such as "a, b and c"."""
    words = list(names)
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
