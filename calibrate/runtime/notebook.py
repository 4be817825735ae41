"""How results show in a notebook."""

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 60


def as_html(table: "pd.DataFrame", warnings: Iterable[str] = (), lead: str = "", index: bool = True) -> str:
    """A frame under its warnings, which must be seen with the numbers that they qualify."""
    remarks = "".join(f"<p><strong>Warning:</strong> {escape(warning)}</p>" for warning in warnings)
    numbers = table.to_html(index=index, max_rows=MOST_ROWS, float_format=_short, na_rep="")
    return f"{remarks}{f'<p>{escape(lead)}</p>' if lead else ''}{numbers}"


def _short(number: float) -> str:
    return f"{number:,.0f}" if 1000 <= abs(number) < 1e15 else f"{number:.4g}"
