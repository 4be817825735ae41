"""What a column's heading says of its values: that they are people, a rate, or times in some unit."""

import re
from collections.abc import Sequence

from calibrate.tables.cells.words import unit_named

POPULATION = re.compile(r"(total )?pop(ulation)?( (at risk|total|size|denominator))?", re.IGNORECASE)

RATE = re.compile(r"(?:per|pour|por|/)[ _]?(10{2,5})\b")


def rate_base(column: str) -> int | None:
    """The 1,000 of a name such as 'cases per 1,000'."""
    found = RATE.search(re.sub(r"(?<=\d)[, \u00a0\u202f](?=\d)", "", column.lower()))
    return int(found[1]) if found else None


def time_unit_named(columns: Sequence[str]) -> str | None:
    """The unit of a plain time column, if its heading gives one."""
    names = [re.sub(r"(?i)(week|month|day|semaine|semana|jour)s\b", r"\1", name) for name in columns]
    return unit_named(names[0]) if len(names) == 1 else None
