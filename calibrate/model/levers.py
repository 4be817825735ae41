"""Levers: the places in a model where a kind of intervention acts."""

from collections.abc import Collection, Mapping

from calibrate.codes import Code
from calibrate.errors import InputError, at, suggest
from calibrate.model.expressions import check_name, parse
from calibrate.model.model import Model
from calibrate.model.schema import LeverEntry
from calibrate.model.strata import stem

LEVER_WORDS = ("coverage", "efficacy", "effect")
SINCE = "since"  # the time since the latest round, unless the model or study has a name of its own like it


def scale_symbol(flow: str) -> str:
    return f"{flow}#scale"


def resolved_levers(levers: Mapping[str, LeverEntry]) -> dict[str, LeverEntry]:
    """With the keys of the lever that each is `like`. That key then names the one whose `efficacy` it has."""
    found = {}
    for name, lever in levers.items():
        if lever.like is None:
            found[name] = lever
            continue
        plain = [key for key, each in levers.items() if each.like is None]
        if lever.like not in plain:
            raise InputError(
                f"'{lever.like}' is not a lever that is written out in full. {suggest(lever.like, plain)}",
                Code.UNKNOWN_NAME,
                f"levers.{name}.like",
            )
        base, own = levers[lever.like], lever.model_dump(exclude_defaults=True)
        tables = {key: getattr(base, key) | own[key] for key in ("define", "scale", "set", "move") if key in own}
        found[name] = base.model_copy(update=own | tables | ({"like": None} if "efficacy" in own else {}))
    return found


def check_lever(lever: LeverEntry, model: Model, parameters: Collection[str], names: Collection[str] | None) -> None:
    """`names` are those that its expressions may use, or None to leave the expressions to the caller."""
    if not (lever.scale or lever.set or lever.move):
        raise InputError("acts on nothing. Give it 'scale', 'set' or 'move'.", Code.MISSING_KEY)
    parameters = dict.fromkeys(map(stem, parameters))
    targets = [
        ("scale", lever.scale, [*parameters, *model.file.flows], "parameter or flow"),
        ("set", lever.set, parameters, "parameter"),
        ("move", [*lever.move, *lever.move.values()], model.file.initial, "compartment"),
    ]
    for section, used, valid, kind in targets:
        for name in used:
            with at(section):
                if stem(name) not in valid:
                    raise InputError(f"'{name}' is not a {kind}. {suggest(name, valid)}", Code.UNKNOWN_NAME)
                model.strata.members(name)
    if both := lever.scale.keys() & lever.set.keys():
        raise InputError(f"'{min(both)}' is in both 'scale' and 'set'. Keep one.", Code.CONFLICTING_KEYS)
    if onward := lever.move.keys() & lever.move.values():
        raise InputError(
            f"people both leave and enter '{min(onward)}'. Send them straight to where they end.",
            Code.CONFLICTING_KEYS,
            "move",
        )
    for name in lever.define:
        with at(f"define.{name}"):
            check_name(name)
            if name in (*LEVER_WORDS, SINCE, *model.names):
                raise InputError("the name is taken. Choose another.", Code.BAD_NAME)
    known = {*(names or ()), *LEVER_WORDS, SINCE, *lever.define}
    for section in ("define", "scale", "set") if names is not None else ():
        for name, text in getattr(lever, section).items():
            with at(f"{section}.{name}"):
                parse(text, known)
