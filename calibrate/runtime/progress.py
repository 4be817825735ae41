"""How long work tells its caller where it has got to."""

from collections.abc import Callable

# Called with the name of a stage, and the share of it that is done if that is known.
Progress = Callable[[str, float | None], None]


def silent(stage: str, share: float | None) -> None:
    """Report nothing."""
