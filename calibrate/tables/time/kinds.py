"""Labels that could be of more than one kind, such as '202109', and what their column shows them to be."""

from itertools import pairwise

from calibrate.tables.cells.labels import Label
from calibrate.tables.cells.words import folded, unit_named
from calibrate.tables.findings import quoted
from calibrate.tables.options import spelled
from calibrate.tables.time.context import Context
from calibrate.tables.time.dates import note_short_years

FAMILIES = {"unordered": "date", "serial": "date", "short month": "month"}
DHIS2_HEADINGS = ("pe", "periodid", "periodcode")


def resolved(labels: dict[str, Label], column: dict[str, Label], context: Context) -> dict[str, Label]:
    """The labels with the kinds that their whole column shows."""
    kinds = {label.kind for label in column.values()}
    unit = context.options.frequency or unit_named(context.name)

    def counts(kind: str) -> set[int]:
        return {label.numbers[1] for label in column.values() if label.kind == kind}

    weekly = unit == "week" or max(counts("semester or week"), default=0) > 2
    meant = {"numbered": "week" if weekly else "month", "semester or week": "week" if weekly else "half-year"}
    if "decimal" in kinds:
        digits = {label.detail for label in column.values() if label.kind == "decimal"}
        if unit_named(context.name) == "week" and kinds == {"decimal"} and max(map(len, digits)) <= 2:
            # As a number, week 10 has lost its zero.
            width = 2 if any(each.startswith("0") for each in digits) else 1
            return {
                text: Label("week", (*each.numbers, int(each.detail.ljust(width, "0"))))
                for text, each in labels.items()
            }
        meant["year"] = "decimal"
    if ("month" in kinds or len(counts("financial")) > 1) and folded(context.name) not in DHIS2_HEADINGS:
        meant["financial"] = "month"
    if numbered := {text: label for text, label in labels.items() if label.kind == "numbered"}:
        numbers = counts("numbered")
        split = all(label.split for label in column.values() if label.kind == "numbered")
        if split and (len(numbers) > 1 or not (weekly or 1 <= max(numbers) <= 12) or "year" in kinds):
            meant["numbered"] = "year"
        elif unit == "quarter" and max(numbers) <= 4:
            meant["numbered"] = "quarter"
        elif not weekly and not context.options.frequency:
            check_months(numbered, numbers, context)
    if any(label.kind == "short month" for label in labels.values()):
        check_short_months(labels, context)

    def settled(label: Label) -> Label:
        kind = meant.get(label.kind, label.kind)
        if label.kind != "numbered":
            return label._replace(kind=kind)
        return label._replace(kind=kind, numbers=label.numbers[: 1 if kind == "year" else 2], split=kind == "year")

    return {text: settled(label) for text, label in labels.items()}


def check_months(labels: dict[str, Label], numbers: set[int], context: Context) -> None:
    """`numbers` are those of the whole column, where another place may show that these are weeks."""
    advice = f"if these are weeks give {spelled('frequency', 'week')}"
    most = 13 if context.system == "ethiopian" else 12
    for text, label in labels.items():
        if label.numbers[1] > most:
            other = f", or if they are Ethiopian months {spelled('calendar_system', 'ethiopian')}"
            context.refuse(text, f"is not a month. Correct it, or {advice}{other * (max(numbers) == 13)}.")
    if sum(number > most for number in numbers) > 1:
        problem = f"may be a week, since other rows go up to {max(numbers)}. Give --frequency month, or {advice}."
        context.refuse(next(iter(labels)), problem, "frequency")
    text, one_year = next(iter(labels)), len({label.numbers[0] for label in labels.values()}) == 1
    headed = unit_named(context.name) == "month" or folded(context.name) in DHIS2_HEADINGS
    if one_year and text.isdecimal() and not headed:
        context.assume(f"labels such as {quoted(text)} were read as months, but {advice}.")


def check_short_months(labels: dict[str, Label], context: Context) -> None:
    """'Jan-15' is January 2015, unless the number moves faster than the month, as a day would."""
    numbers = [label.numbers for label in labels.values() if label.kind == "short month"]
    same_month = sum(one[1] == other[1] for one, other in pairwise(numbers))
    if 2 * same_month >= len(numbers) and max(numbers)[0] <= 31 and context.options.frequency != "month":
        context.refuse(
            next(iter(labels)),
            f"may be a day without its year. Add the year, or for months give {spelled('frequency', 'month')}.",
            "frequency",
        )
    note_short_years(next(text for text in labels if labels[text].kind == "short month"), numbers[0][0], context)
