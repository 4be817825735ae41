"""A model as the text of a model file, with one line for each parameter, compartment and flow."""

from collections.abc import Mapping

import tomli_w

from calibrate.model.model import Model

# Each entry of these is a table of its own, since it would be too long for a line.
SUBTABLES = ("strata", "events", "levers", "sets")


def toml_text(model: Model) -> str:
    document = model.file.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    tables = {key: each for key, each in document.items() if isinstance(each, dict)}
    blocks = [_lines({key: each for key, each in document.items() if key not in tables})]
    for key, table in tables.items():
        if key in SUBTABLES:
            blocks += [[f"[{key}.{_key(name)}]", *_lines(entry)] for name, entry in table.items()]
        else:
            blocks.append([f"[{key}]", *_doubts(model) * (key == "flows"), *_lines(table)])
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _doubts(model: Model) -> list[str]:
    return [
        f"# {name} was taken for {doubt}. To read it otherwise, "
        f"{'remove' if model.file.flows[name].new_infection else 'add'} new_infection = true."
        for name, doubt in (model.inferred.doubts if model.inferred else {}).items()
    ]


def _lines(table: Mapping[str, object]) -> list[str]:
    return [f"{_key(key)} = {_inline(value)}" for key, value in table.items()]


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).rpartition(" = ")[0]


def _inline(value: object) -> str:
    """tomli-w would put tables after plain values, but the order of compartments and of parameters matters."""
    if isinstance(value, dict):
        return f"{{ {', '.join(_lines(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return tomli_w.dumps({"": value}).partition(" = ")[2].removesuffix("\n")
