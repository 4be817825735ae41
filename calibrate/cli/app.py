"""The Typer application that every command joins, and the options that commands share."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from calibrate.codes import Code
from calibrate.errors import InputError

app = typer.Typer(
    help="Fit epidemic models to surveillance data.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

# Markup is off so that brackets in users' names stay text.
output = Console(markup=False, highlight=False, emoji=False)
remarks = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Folder for the results.")]


def pairs(option: str, texts: list[str] | None) -> dict[str, str]:
    """Repeated NAME=VALUE options as a dictionary."""
    found: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise InputError("write it as NAME=VALUE.", Code.BAD_VALUE, f"{option} {text}")
        if name in found:
            raise InputError(f"'{name}' is given twice. Keep one.", Code.CONFLICTING_KEYS, f"{option} {text}")
        found[name] = value
    return found
