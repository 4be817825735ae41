"""Turns straight-line source back into loops, so that a stratified model's code hardly grows with its levels.

Each value that is used once is written into the line that uses it. Lines that then differ only in where they read and
write, and that need only earlier lines, become one loop over a table of those places.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

LONGEST_UNROLLED = 1200  # lines. A small model is faster with its values in registers
MOST_OPERANDS = 24  # of a line. Larger ones would less often be alike
LONG_SUM = 12
FEWEST_TURNS = 2
VARIABLE = re.compile(r"\bv\d+\b")
PLACE = re.compile(r"\w+\[(?P<offset>slot \+ )?(?P<index>\d+)\]")


class Routine(NamedTuple):
    """`lines` may read `table`, and keep values in the `scratch` places before the start of the memory."""

    lines: list[str]
    table: list[int]
    scratch: int


class _Term(NamedTuple):
    """Source with {} for each place that it reads. `depth` counts the lines that must come before, in a chain."""

    form: str
    places: tuple[int, ...]
    depth: int = 0


def _grouped(lines: Sequence[str], memory: str) -> tuple[list[tuple[str, list[tuple[int, ...]]]], list[str], int]:
    """Each form of line with its places at each turn, the lines that store nothing, and the scratch places used."""
    assignments = [line.split(" = ", 1) for line in lines]
    uses = Counter(name for _, source in assignments for name in VARIABLE.findall(source))
    for _, source in assignments:
        # The terms of a long sum are alike, and so make a loop of their own.
        uses.update(names if len(names := VARIABLE.findall(source)) >= LONG_SUM else ())
    terms: dict[str, _Term] = {}
    alike: dict[tuple[int, str], list[tuple[int, ...]]] = {}
    others, scratch = [], 0

    def store(target: str, place: int, term: _Term) -> None:
        alike.setdefault((term.depth, f"{target} = {term.form}"), []).append((place, *term.places))

    for target, source in assignments:
        if read := PLACE.fullmatch(source):
            term = _Term(memory + "[{}]", (int(read["index"]),))
        else:
            term = _joined(source, terms)
        if written := PLACE.fullmatch(target):
            store(f"{memory}[{written['offset'] or ''}{{}}]", int(written["index"]), term)
        elif not VARIABLE.fullmatch(target):
            others.append(f"{target} = {term.form.format(*term.places)}")
        elif read or (uses[target] == 1 and len(term.places) <= MOST_OPERANDS and len(term.form) < 1000):
            terms[target] = term if read else term._replace(form=f"({term.form})")
        else:
            scratch += 1
            store(memory + "[{}]", -scratch, term)
            terms[target] = _Term(memory + "[{}]", (-scratch,), term.depth + 1)
    return [(form, turns) for (_, form), turns in sorted(alike.items(), key=lambda item: item[0][0])], others, scratch


def rolled(lines: Sequence[str], memory: str, loop: str) -> Routine:
    """`lines` assign to numbered variables and to places in `memory`. Any other line is put after all of those.

    `loop` is the source of the range from 0 to {}.
    """
    if len(lines) <= LONGEST_UNROLLED:
        return Routine(list(lines), [], 0)
    (loops, others, scratch), found, table = _grouped(lines, memory), [], list[int]()
    for form, turns in loops:
        if len(turns) < FEWEST_TURNS:
            found += [form.format(*places) for places in turns]
            continue
        columns = list(zip(*turns, strict=True))
        varying = [column for column in dict.fromkeys(columns) if len({*column}) > 1]
        operands = [f"table[at + {varying.index(each)}]" if each in varying else each[0] for each in columns]
        found += [f"for turn in {loop.format(len(turns))}:", f"    at = turn * {len(varying)} + {len(table)}"]
        found.append("    " + form.format(*operands))
        table += [place for row in zip(*varying, strict=True) for place in row]
    return Routine(found + others, table, scratch)


def _joined(source: str, terms: dict[str, _Term]) -> _Term:
    """Terms of a sum or product are sorted by their form, since sympy's order depends on their names."""
    for operator in (" + ", " * "):
        operands = source.split(operator)
        if all(" " not in each for each in operands):
            source = operator.join(sorted(operands, key=lambda each: terms[each].form if each in terms else each))
    parts = [terms[name] for name in VARIABLE.findall(source)]
    return _Term(
        VARIABLE.sub(lambda name: terms[name[0]].form, source),
        tuple(place for part in parts for place in part.places),
        max((part.depth for part in parts), default=0),
    )
