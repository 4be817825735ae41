"""Keeps libraries' own remarks, about which a user can do nothing, out of a command's output."""

import logging
import os
import sys
import warnings


def quieten_libraries() -> None:
    """For processes that are ours: the command and its workers. PYTHONWARNINGS brings the remarks back."""
    if not (sys.warnoptions or os.environ.get("PYTHONWARNINGS")):
        warnings.simplefilter("ignore")
        # It speaks up when it builds its list of fonts, and when the home folder cannot be written.
        logging.getLogger("matplotlib").setLevel(logging.ERROR)
        # It prints tracebacks when a scheduler goes away, which we report in one line.
        logging.getLogger("distributed.client").addFilter(lambda record: False)
