"""Strata, such as ages and patches, and how an expression comes to have a value for each of their levels.

A stratified model is written out as a flat one, whose names carry their levels: `I[child,north]`.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy

from calibrate.codes import Code
from calibrate.errors import InputError, suggest
from calibrate.model.functions import Expression, MatMul, Next, Pick, Previous, Sum
from calibrate.model.sharing import built

MOST_VALUES = 250_000  # of one expression
COLUMNS = "'"  # marks a stratum's second appearance in a table: the columns of a matrix

Levels = tuple[int, ...]  # a position in each of some strata


def stem(name: str) -> str:
    """A flat name without its levels, or the part that tells apart the flows that stand for one."""
    return name.partition("[")[0].partition("#")[0]


@dataclass(frozen=True)
class Stratum:
    name: str
    levels: tuple[str, ...]
    edges: tuple[float, ...] | None = None  # where each level begins. The last has no end

    def position(self, level: str) -> int:
        if level not in self.levels:
            problem = f"'{level}' is not a level of {self.name}. {suggest(level, self.levels)}"
            raise InputError(problem, Code.UNKNOWN_NAME)
        return self.levels.index(level)

    def knows(self, choice: str) -> bool:
        """Whether a level, or a range of them, could be meant for this stratum."""
        ends = [end.strip() for end in choice.split(":") if end.strip()]
        return all(end in self.levels or (":" in choice and self.edges and _is_number(end)) for end in ends)

    def shares(self, choice: str) -> list[float]:
        """How much of each level lies in a level or a range. A range of numbers may hold a part of one."""
        first, colon, last = (part.strip() for part in choice.partition(":"))
        if self.edges and colon and all(_is_number(end) for end in (first, last) if end):
            low, high = float(first or -math.inf), float(last or math.inf)
            if any(self.edges[-1] < end < math.inf for end in (low, high)):
                raise InputError(
                    f"the range {choice} ends inside the last level of {self.name}, which has no upper edge. "
                    f"End it at {self.edges[-1]:g}, or leave it open, as in {self.edges[-1]:g}:",
                    Code.BAD_VALUE,
                )
            found = [max(min(b, high) - max(a, low), 0) / (b - a) for a, b in itertools.pairwise(self.edges)]
            found.append(float(high > self.edges[-1]))
        else:
            start = self.position(first) if first else 0
            stop = self.position(last) if last else len(self.levels) if colon else start
            found = [float(start <= index <= stop) for index in range(len(self.levels))]
        if not any(found):
            raise InputError(
                f"the range {choice} holds no level of {self.name}. Put the lower end first.", Code.BAD_VALUE
            )
        return found


def _is_number(text: str) -> bool:
    try:
        return not math.isnan(float(text))
    except ValueError:
        return False


class Table(NamedTuple):
    """An expression for each combination of the levels of `axes`. Those that are left out are zero."""

    axes: tuple[str, ...]
    entries: Mapping[Levels, Expression]

    @classmethod
    def single(cls, value: Expression) -> "Table":
        return cls((), {} if value == 0 else {(): value})

    def at(self, levels: Mapping[str, int]) -> Expression:
        return self.entries.get(tuple(levels[axis] for axis in self.axes), sympy.S.Zero)


@dataclass(frozen=True)
class Strata:
    """A model's strata, and the flat names that each of its stratified names stands for."""

    by_name: dict[str, Stratum] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)

    def __getitem__(self, axis: str) -> Stratum:
        return self.by_name[axis.removesuffix(COLUMNS)]

    def axes(self, names: Sequence[str]) -> tuple[str, ...]:
        """Those of a table that is by these strata, in the order given."""
        for name in names:
            if name not in self.by_name:
                hint = suggest(name, self.by_name) if self.by_name else f"Declare it under [strata.{name}]."
                raise InputError(f"'{name}' is not a stratum. {hint}", Code.UNKNOWN_NAME)
            if names.count(name) > 2:
                raise InputError(f"names {name} more than twice. A matrix has rows and columns only.", Code.BAD_VALUE)
        return tuple(name + COLUMNS * (name in names[:index]) for index, name in enumerate(names))

    def ordered(self, axes: Iterable[str]) -> tuple[str, ...]:
        wanted = {*axes}
        return tuple(axis for name in self.by_name for axis in (name, name + COLUMNS) if axis in wanted)

    def count(self, axes: Iterable[str]) -> int:
        return math.prod(len(self[axis].levels) for axis in axes)

    def every(self, axes: Sequence[str]) -> Iterator[Levels]:
        _check_size(self.count(axes))
        return itertools.product(*(range(len(self[axis].levels)) for axis in axes))

    def label(self, name: str, axes: Sequence[str], levels: Levels) -> str:
        written = ",".join(self[axis].levels[level] for axis, level in zip(axes, levels, strict=True))
        return f"{name}[{written}]" if axes else name

    def declare(self, name: str, axes: tuple[str, ...], where: Iterable[Levels] | None = None) -> dict[Levels, str]:
        """Give a name a value for each combination of levels, or for those `where` it is not zero."""
        found = {levels: self.label(name, axes, levels) for levels in (self.every(axes) if where is None else where)}
        if axes:
            self.tables[name] = Table(axes, {levels: sympy.Symbol(each) for levels, each in found.items()})
        return found

    def table(self, name: str) -> Table:
        return self.tables.get(name) or Table.single(sympy.Symbol(name))

    def numbers(self, name: str) -> Table:
        """What a stratum's own name stands for: the lower edge of each level, or else its place from 1."""
        values = self[name].edges or range(1, len(self[name].levels) + 1)
        return Table((name,), {(index,): exact(value) for index, value in enumerate(values) if value})

    def shares(self, choices: str, axes: Sequence[str]) -> Table:
        """How much of each level is among `choices`, which are written as between square brackets."""
        parts = [self._range(axis, choice) for axis, choice in self.choices(choices, axes).items()]
        return self.combined(sympy.Mul, parts)

    def choices(self, text: str, axes: Sequence[str]) -> dict[str, str]:
        """The level or range that `text` chooses on each axis that it speaks of."""
        found: dict[str, str] = {}
        written = [part.strip() for part in text.split(",")]
        for index, part in enumerate(written):
            named, _, choice = (each.strip() for each in part.rpartition("="))
            free = [axis for axis in axes if axis not in found and named in ("", self[axis].name)]
            if not (free and choice):
                has = f"is by {_listed(axes)}" if axes else "has no strata"
                raise InputError(f"[{text}] chooses what is not there: the value {has}.", Code.BAD_EXPRESSION)
            fitting = [axis for axis in free if self[axis].knows(choice)]
            if len(written) == len(axes) and axes[index] in fitting:
                fitting = [axes[index]]
            if len({self[axis].name for axis in fitting}) > 1:
                raise InputError(
                    f"'{choice}' is a level of {_listed(fitting)}. Say which, as in [{fitting[0]}={choice}].",
                    Code.BAD_EXPRESSION,
                )
            if not fitting:
                levels = [level for axis in free for level in self[axis].levels]
                odd = next((end.strip() for end in choice.split(":") if end.strip() not in ("", *levels)), choice)
                raise InputError(
                    f"'{odd}' is not a level of {_listed(free)}. {suggest(odd, levels)}", Code.UNKNOWN_NAME
                )
            found[fitting[0]] = choice
        return found

    def _range(self, axis: str, choice: str) -> Table:
        shares = self[axis].shares(choice)
        return Table((axis,), {(index,): exact(share) for index, share in enumerate(shares) if share})

    def combined(self, function: Callable[..., Expression], parts: Sequence[Table]) -> Table:
        """`function` of the parts, level by level. Sums and products visit only what is not zero."""
        axes = self.ordered(axis for part in parts for axis in part.axes)
        if function is sympy.Mul:
            where = self.spread(min(parts, key=lambda part: len(part.entries) / self.count(part.axes)), axes)
        elif function is sympy.Add:
            where = sorted({levels for part in parts for levels in self.spread(part, axes)})
        else:
            where = list(self.every(axes))
        entries = {}
        for levels in where:
            place = dict(zip(axes, levels, strict=True))
            if (value := built(function, *(part.at(place) for part in parts))) != 0:
                entries[levels] = value
        return Table(axes, entries)

    def spread(self, table: Table, axes: tuple[str, ...]) -> list[Levels]:
        """Where a table is not zero, among more axes."""
        more = [axis for axis in axes if axis not in table.axes]
        _check_size(len(table.entries) * self.count(more))
        order = [(*table.axes, *more).index(axis) for axis in axes]
        joined = (own + rest for own in table.entries for rest in self.every(more))
        return sorted(tuple(levels[index] for index in order) for levels in joined)

    def summed(self, table: Table, over: Iterable[str]) -> Table:
        kept = [index for index, axis in enumerate(table.axes) if axis not in over]
        terms: dict[Levels, list[Expression]] = {}
        for levels, value in table.entries.items():
            terms.setdefault(tuple(levels[index] for index in kept), []).append(value)
        return Table(tuple(table.axes[index] for index in kept), {key: sympy.Add(*each) for key, each in terms.items()})

    def picked(self, table: Table, choices: str) -> Table:
        """A single level drops its stratum. A range keeps it, with zero at the levels outside."""
        for axis, choice in self.choices(choices, table.axes).items():
            table = self.combined(sympy.Mul, [table, self._range(axis, choice)])
            table = table if ":" in choice else self.summed(table, [axis])
        # One row of a matrix is a plain value by level.
        alone = [axis if self[axis].name in table.axes else self[axis].name for axis in table.axes]
        return Table(tuple(alone), table.entries)

    def _product(self, matrix: Table, vector: Table) -> Table:
        columns = [axis for axis in matrix.axes if axis.endswith(COLUMNS)]
        if not columns or any(axis.endswith(COLUMNS) for axis in vector.axes):
            raise InputError(
                '@ needs a matrix on its left, such as a parameter with by = ["age", "age"], and none on its right.',
                Code.BAD_EXPRESSION,
            )
        turned = Table(tuple(axis + COLUMNS * (axis + COLUMNS in columns) for axis in vector.axes), vector.entries)
        return self.summed(self.combined(sympy.Mul, [matrix, turned]), columns)

    def _over(self, word: str, table: Table, named: Sequence[Expression]) -> Sequence[str]:
        """The axes that a function works along."""
        for axis in (axes := self.axes([str(each) for each in named])):
            if axis not in table.axes:
                has = f"is by {_listed(table.axes)}" if table.axes else "has no strata"
                raise InputError(f"{word}() cannot go over {self[axis].name}: the value {has}.", Code.BAD_EXPRESSION)
        return axes or table.axes

    def _shifted(self, table: Table, named: Sequence[Expression], word: str, step: int) -> Table:
        if len(axes := self._over(word, table, named)) != 1:
            raise InputError(f"{word}() needs one stratum to go along, as in {word}(I, age).", Code.BAD_EXPRESSION)
        at, count = table.axes.index(axes[0]), self.count(axes)
        moved = {(*key[:at], key[at] + step, *key[at + 1 :]): value for key, value in table.entries.items()}
        return Table(table.axes, {key: value for key, value in moved.items() if 0 <= key[at] < count})

    def evaluated(self, node: Expression, more: Mapping[str, Table] | None = None) -> Table:
        """A parsed expression for each of its levels. The names in `more` take the place of the model's."""
        tables, done = more or {}, dict[Expression, Table]()

        def of(node: Expression) -> Table:
            if node not in done:
                done[node] = visit(node)
            return done[node]

        def visit(node: Expression) -> Table:
            if not node.args:
                name = node.name if node.is_Symbol else ""
                return tables.get(name) or self.tables.get(name) or Table.single(node)
            first = of(node.args[0])
            if isinstance(node, Pick):
                return self.picked(first, node.args[1].name[1:-1])
            if isinstance(node, Sum):
                return self.summed(first, self._over("sum", first, node.args[1:]))
            if isinstance(node, Previous):
                return self._shifted(first, node.args[1:], "previous", 1)
            if isinstance(node, Next):
                return self._shifted(first, node.args[1:], "next", -1)
            parts = [of(part) for part in node.args]
            if isinstance(node, MatMul):
                return self._product(*parts)
            if all(not part.axes and part.at({}) is old for part, old in zip(parts, node.args, strict=True)):
                return Table.single(node)
            return self.combined(node.func, parts)

        return of(node)

    def check_within(self, table: Table, axes: Sequence[str], what: str) -> None:
        """`what` has the strata `axes`, and its value may have no others."""
        if extra := [axis for axis in table.axes if axis not in axes]:
            name, level = self[extra[0]].name, self[extra[0]].levels[0]
            fix = "Apply the matrix with @" if extra[0].endswith(COLUMNS) else f"Add them up with sum(..., {name})"
            raise InputError(
                f"has a value for each {'pair of levels' if extra[0].endswith(COLUMNS) else 'level'} of {name}, but "
                f"{what} has not. {fix}, or choose one as in (...)[{level}].",
                Code.BAD_EXPRESSION,
            )

    def one(self, table: Table) -> Expression:
        self.check_within(table, (), "this key")
        return table.at({})

    def places(self, target: str, axes: tuple[str, ...]) -> list[Levels]:
        """The whole levels that a name such as `I`, `I[old]` or `I[child:adult]` speaks of."""
        choices = target[len(stem(target)) :].strip()
        if choices and not re.fullmatch(r"\[[^\[\]]*\]", choices):
            raise InputError(
                f"'{target}' is not a name. Write levels between one pair of square brackets.", Code.BAD_NAME
            )
        shares = self.shares(choices[1:-1], axes) if choices else Table.single(sympy.S.One)
        if any(share != 1 for share in shares.entries.values()):
            raise InputError(f"{target} holds only a part of a level. Choose whole levels.", Code.BAD_VALUE)
        return self.spread(shares, axes)

    def assigned(self, target: str, table: Table) -> dict[str, Expression]:
        """A value for each flat name of `target`, which is a name, perhaps with levels: `beta` or `beta[old]`."""
        own = self.table(name := stem(target))
        self.check_within(table, own.axes, name)
        places = own.entries if target == name else filter(own.entries.__contains__, self.places(target, own.axes))
        found = {own.entries[levels].name: table.at(dict(zip(own.axes, levels, strict=True))) for levels in places}
        if not found and target != name:
            raise InputError(f"{target} is zero in the model, and so has been left out of it.", Code.BAD_NAME)
        return found

    def members(self, target: str) -> list[str]:
        """The flat names that a name, perhaps with levels, stands for."""
        return list(self.assigned(target, Table((), {})))


def exact(value: float) -> Expression:
    return sympy.Integer(int(value)) if float(value).is_integer() and abs(value) < 1e15 else sympy.Float(value)


def _listed(axes: Iterable[str]) -> str:
    return " and ".join(axis.removesuffix(COLUMNS) for axis in axes)


def _check_size(count: int) -> None:
    if count > MOST_VALUES:
        raise InputError(
            f"has {count:,} combinations of levels, and the limit is {MOST_VALUES:,}. Use fewer levels.",
            Code.OVER_LIMIT,
        )
