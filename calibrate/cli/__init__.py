"""The command line: a thin layer over the Python API. Commands import what they need late, so `--help` is quick."""

import atexit
import gc
import io
import sys

from calibrate.cli import chap, data, decisions, drafts, forecasts, models, studies, trust  # noqa: F401  (importing a module registers its commands)
from calibrate.cli.app import app, remarks
from calibrate.errors import InputError
from calibrate.runtime.quiet import quieten_libraries

BAD_INPUT = 2


def main() -> None:
    # A large model is millions of expressions that are never freed, and the default would search them again and again.
    gc.set_threshold(100_000, 20, 20)
    atexit.register(gc.freeze)  # and once more on the way out
    quieten_libraries()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name that the terminal cannot show must not end a finished run
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    except InputError as error:
        remarks.print(f"calibrate: {error}")
        sys.exit(BAD_INPUT)
