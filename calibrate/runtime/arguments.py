"""Holds the arguments of a public function to their annotations, so that a wrong one is told what would do."""

import datetime
import inspect
import os
import re
from collections import abc
from collections.abc import Callable
from functools import wraps
from numbers import Integral, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin

from calibrate.codes import Code
from calibrate.errors import InputError

WORDS: dict[object, str] = {
    NoneType: "None",
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "True or False",
    Path: "a path",
    datetime.date: "a date",
    abc.Mapping: "a dictionary",
    abc.Sequence: "a list",
    tuple: "a tuple",
    abc.Callable: "a function",
}
ADVICE = {
    "study": " A model or a frame goes in a dictionary, as its 'model' or 'data'.",
    "ax": " Make one with matplotlib.pyplot.subplots().",
}

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def _choices(annotation: object) -> tuple[object, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _is(value: object, annotation: object) -> bool:
    """What behaves alike will do: a numpy number for a number, a Series for a dictionary, any iterable for a list."""
    kind, inner = get_origin(annotation) or annotation, get_args(annotation)
    if kind in (Union, UnionType):
        return any(_is(value, each) for each in inner)
    if kind is Any or not isinstance(kind, type):
        return True
    dimensions = getattr(value, "ndim", 1)
    if kind is abc.Mapping:
        if not (isinstance(value, abc.Mapping) or (hasattr(value, "keys") and dimensions == 1)):
            return False
        entries = dict(value).items()  # type: ignore[call-overload]
        return all(_is(key, inner[0]) and _is(each, inner[1]) for key, each in entries)
    if kind in (abc.Sequence, tuple):
        if isinstance(value, str | abc.Mapping) and inner[0] is not str:
            return False
        if not isinstance(value, abc.Iterable) or dimensions != 1:
            return False
        return isinstance(value, abc.Iterator) or all(_is(each, inner[0]) for each in value)
    if kind is bool:
        return value is None or isinstance(value, Integral) or (dimensions == 0 and value in (True, False))
    if kind is int:
        return isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    return isinstance(value, {float: Real, Path: os.PathLike}.get(kind, kind))


def _in_words(annotation: object) -> str:
    kind, inner = get_origin(annotation) or annotation, get_args(annotation)
    if kind is abc.Mapping and inner[1] is not Any:
        return f"a dictionary (by name, each value {_one_of(inner[1])})"
    if kind in (abc.Sequence, tuple):
        return f"{WORDS[kind]} (each item {_one_of(inner[0])})"
    if kind in WORDS:
        return WORDS[kind]
    name, maker = getattr(kind, "__name__", str(kind)), re.match(r"What `(\w+)` returns", kind.__doc__ or "")
    return f"a{'n' * (name[0] in 'AEIOU')} {name}" + (f" (from {maker[1]})" if maker else "")


def _one_of(annotation: object) -> str:
    *others, last = [_in_words(each) for each in _choices(annotation) if each is not NoneType]
    return f"{', '.join(others)} or {last}" if others else last


def _conformed(value: object, parameter: inspect.Parameter) -> object:
    annotation, name = parameter.annotation, parameter.name
    if annotation is parameter.empty or parameter.kind is parameter.VAR_KEYWORD or value is parameter.default:
        return value
    if name == "scheduler":
        value = getattr(value, "scheduler_address", value)  # Dask takes a cluster for its address
    if not _is(value, annotation):
        given = "None" if value is None else f"this {type(value).__name__}"
        problem = f"{name} must be {_one_of(annotation)}, and not {given}.{ADVICE.get(name, '')}"
        raise InputError(problem, Code.BAD_VALUE, about=name)
    choices = _choices(annotation)
    if isinstance(value, os.PathLike):
        return Path(value)
    if abc.Sequence in map(get_origin, choices) and isinstance(value, abc.Iterable):
        return value if isinstance(value, abc.Sequence) else list(value)
    return int(value) if isinstance(value, float) and int in choices and float not in choices else value


def checked(function: Callable[Arguments, Returned], *, first: bool = True) -> Callable[Arguments, Returned]:
    """Unless `first`, the function's own checks come first, and these only explain a failure that is no InputError."""
    signature = inspect.signature(function)

    def conformed(bound: inspect.BoundArguments) -> inspect.BoundArguments:
        for name, value in bound.arguments.items():
            bound.arguments[name] = _conformed(value, signature.parameters[name])
        return bound

    @wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Returned:
        try:
            bound = signature.bind(*arguments, **options)
        except TypeError:
            return function(*arguments, **options)  # which raises Python's own message
        if first:
            return function(*conformed(bound).args, **bound.kwargs)
        try:
            return function(*arguments, **options)
        except InputError:
            raise
        except Exception:
            conformed(bound)
            raise

    return call
