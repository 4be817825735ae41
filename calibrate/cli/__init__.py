"""The command line: a thin layer over the Python API. Commands import what they need late, so `--help` is quick."""

import sys

from calibrate.cli import data, decisions, drafts, forecasts, models, studies, trust  # noqa: F401  (importing a module registers its commands)
from calibrate.cli.app import app, remarks
from calibrate.errors import InputError

BAD_INPUT = 2


def main() -> None:
    try:
        app()
    except InputError as error:
        remarks.print(f"calibrate: {error}")
        sys.exit(BAD_INPUT)
