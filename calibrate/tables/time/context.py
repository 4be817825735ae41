"""What is known about a time column while its labels are read."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.tables.findings import Finding, quoted
from calibrate.tables.options import Options


@dataclass
class Context:
    """Everything besides the labels themselves."""

    name: str
    options: Options
    place: Callable[[str], Location]  # the file and line on which a selected label stands
    column: list[str]  # its distinct labels in all rows, selected or not
    amounts: Callable[[list[str]], np.ndarray]  # [label, column] of the numbers beside labels
    system: str = ""  # the calendar that another column shows for these labels
    as_days: bool = False  # a date is that day, and stands for no longer period
    known: dict[Hashable, Any] = field(default_factory=dict)  # of the whole column, for every place of the file
    findings: list[Finding] = field(default_factory=list)
    # The labels of a week 53 that its year lacks, each with the refusal for a value in it.
    padding: dict[str, InputError] = field(default_factory=dict)

    def refusal(self, text: str, problem: str, settled_by: str = "") -> InputError:
        """`settled_by` is the reading option that chooses, where the label could be read in several ways."""
        code = Code.AMBIGUOUS_TABLE if settled_by else Code.BAD_PERIOD
        about = Location(key=settled_by, column=self.name)
        return InputError(f"{quoted(text)} {problem}", code, self.place(text), about=about)

    def refuse(self, text: str, problem: str, settled_by: str = "") -> NoReturn:
        raise self.refusal(text, problem, settled_by)

    def assume(self, message: str) -> None:
        finding = Finding(Code.ASSUMED, f"In '{self.name}', {message}", Location(column=self.name))
        if finding not in self.findings:
            self.findings.append(finding)
