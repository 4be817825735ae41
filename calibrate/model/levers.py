"""Levers: the places in a model where a kind of intervention acts."""

from collections.abc import Collection

from calibrate.codes import Code
from calibrate.errors import InputError, at, suggest
from calibrate.model.expressions import parse
from calibrate.model.schema import LeverEntry, ModelFile

LEVER_WORDS = ("coverage", "efficacy", "effect")


def scale_symbol(flow: str) -> str:
    return f"{flow}#scale"


def check_lever(lever: LeverEntry, file: ModelFile, parameters: Collection[str], names: Collection[str] | None) -> None:
    """`names` are those that its expressions may use, or None to leave the expressions to the caller."""
    if not (lever.scale or lever.set or lever.move):
        raise InputError("acts on nothing. Give it 'scale', 'set' or 'move'.", Code.MISSING_KEY)
    targets = [
        ("scale", lever.scale, [*parameters, *file.flows], "parameter or flow"),
        ("set", lever.set, parameters, "parameter"),
        ("move", [*lever.move, *lever.move.values()], file.initial, "compartment"),
    ]
    for section, used, valid, kind in targets:
        for name in used:
            if name not in valid:
                raise InputError(f"'{name}' is not a {kind}. {suggest(name, valid)}", Code.UNKNOWN_NAME, section)
    if both := lever.scale.keys() & lever.set.keys():
        raise InputError(f"'{min(both)}' is in both 'scale' and 'set'. Keep one.", Code.CONFLICTING_KEYS)
    if onward := lever.move.keys() & lever.move.values():
        raise InputError(
            f"people both leave and enter '{min(onward)}'. Send them straight to where they end.",
            Code.CONFLICTING_KEYS,
            "move",
        )
    for section in ("scale", "set") if names is not None else ():
        for name, text in getattr(lever, section).items():
            with at(f"{section}.{name}"):
                parse(text, [*(names or ()), *LEVER_WORDS])
