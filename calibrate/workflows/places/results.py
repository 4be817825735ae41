"""What a run over places found, gathered from their folders."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from calibrate.arrays import describe
from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.notices import Notice, WithNotices, notice_keys
from calibrate.projection.projection import PERIOD_COLUMNS
from calibrate.runtime.notebook import as_html
from calibrate.storage.files import SUMMARY, Document, read_arrays, read_json
from calibrate.storage.folders import PLACES
from calibrate.study.places import Place
from calibrate.tables.cells.words import TOTAL, folded
from calibrate.tables.findings import listed, quoted
from calibrate.workflows.places.jobs import DRAWS, folder_name
from calibrate.workflows.places.totals import Totals

CONVERGED, UNCONVERGED, FAILED, SKIPPED = "converged", "not converged", "failed", "skipped"
LEVELS = ("q05", "q50", "q95")
NUMBERS = [f"{quantity}_{level}" for quantity in ("cases", "R0") for level in LEVELS]
COLUMNS = ["place", "status", "periods", *NUMBERS, "R0_verdict", "borrowed", "warnings", "reason", "folder"]
COLUMNS += ["cases_mean", "basis"]
WIDER = re.compile(r"\b(national|country|zone|region|province|total)\b")
AGAIN = "Delete that place's folder, and run again with --resume."


@dataclass(frozen=True, eq=False)
class Places(WithNotices):
    """What `run_places` returns.

    Attributes
    ----------
    converged : bool
        Whether every place converged that was not skipped.
    warnings : list of str
        What must be known before the numbers are used.
    notices : list of Notice
        The same warnings, each with its code and place.
    table : pandas.DataFrame
        A row for each `place`, by the `rank` of its cases in the next period. It has the place's `status`, quantiles
        of its cases and R0, the `reason` for any failure, and its `folder`.
    totals : pandas.DataFrame
        A row for each scenario and period, with the mean and quantiles of cases summed over places, draw by draw.
    """

    table: pd.DataFrame = field(repr=False)
    totals: pd.DataFrame = field(repr=False)
    converged: bool
    notices: list[Notice] = field(repr=False)
    _summary: Document = field(repr=False)

    def summary(self) -> Document:
        """Return the contents of `summary.json`, with each place's own summary under `places`."""
        return dict(self._summary)

    def _repr_html_(self) -> str:
        return as_html(self.table.drop(columns="folder"), self.warnings, index=False)


def place_summary(folder: Path) -> Document | None:
    """None unless the place is finished."""
    return read_json(folder / SUMMARY, dict)


def _overlap_notices(summed: Sequence[str]) -> list[Notice]:
    wider = [name for name in summed if WIDER.search(folded(name))]
    if not 0 < len(wider) < len(summed) / 2:
        return []
    message = (
        f"By their names, {listed(wider, quoted)} may contain other places, which the totals would then count twice. "
        "If so, leave them out with --skip."
    )
    return [Notice(Code.NESTED_PLACES, message, Location(key="--skip"))]


def gathered(
    folder: Path,
    places: Sequence[Place],
    failures: Mapping[str, Notice],
    totals: Totals | None,
    about: Document,
    remarks: list[Notice],
) -> Places:
    """`failures` are the reasons of the places that were run and gave nothing."""
    rows, summaries, reasons = [], {}, {}
    for place in places:
        row: Document = {
            "place": place.name,
            "periods": place.periods,
            "R0_verdict": "",
            "reason": "",
            "folder": "",
        }
        rows.append(row)
        if reason := place.reason or failures.get(place.name):
            row |= {"status": FAILED if place.faulty or not place.reason else SKIPPED, "reason": reason.message}
            summaries[place.name] = {"error": reason.message, "status": row["status"]}
            reasons[place.name] = reason.summary()
            continue
        own = folder / PLACES / folder_name(place.name)
        if (summary := place_summary(own)) is None:
            raise InputError(f"is missing or damaged. {AGAIN}", Code.DAMAGED_RESULT, Location(str(own / SUMMARY)))
        row |= {"status": CONVERGED if summary["converged"] else UNCONVERGED, "folder": f"{PLACES}/{own.name}"}
        row |= {"warnings": len(summary["warnings"]), "borrowed": bool(summary["borrowed"])}
        summaries[place.name] = summary | {key: row[key] for key in ("status", "folder")}
        if not summary["converged"]:
            row["reason"] = summary["warnings"][0]
            continue
        if number := summary["posterior"].get("R0"):
            row |= {f"R0_{key}": number[key] for key in (*LEVELS, "verdict")}
        if totals and (cases := (arrays := read_arrays(own / DRAWS, AGAIN)).get("cases")) is not None:
            row |= {f"cases_{key}": value for key, value in describe(totals.next_period(cases)).items()}
            row["basis"] = totals.outcomes.basis
            if not TOTAL.fullmatch(folded(place.name)) and pd.notna(row["cases_q50"]):
                totals.add(place.name, cases, arrays.get("past", 0.0))
    table = pd.DataFrame(rows).reindex(columns=COLUMNS)
    counts = {status: int((table["status"] == status).sum()) for status in (CONVERGED, UNCONVERGED, FAILED, SKIPPED)}
    notices, by = list(remarks), Location(key="--by")
    if trouble := counts[UNCONVERGED] + counts[FAILED]:
        message = f"{trouble} place(s) failed or did not converge. The table gives the reason for each."
        notices.append(Notice(Code.PLACES_FAILED, message, by))
    summed = totals if totals and totals.coming else None
    if summed:
        if len(summed.coming) < len(places):
            message = f"The totals are of {len(summed.coming)} of the {len(places)} places."
            notices.append(Notice(Code.PARTIAL_TOTALS, message, by))
        notices += summed.notices + _overlap_notices(list(summed.coming))
    ranks = summed.ranks() if summed else pd.DataFrame(columns=["rank", "rank_q05", "rank_q95"])
    table = table.join(ranks, on="place").astype(dict.fromkeys([*ranks, "warnings"], "Int64"))
    order = table.assign(status=table["status"].map(list(counts).index)).sort_values(
        ["status", "rank", "R0_q50"], ascending=[True, True, False], kind="stable"
    )
    summary = {
        **about,
        "converged": not trouble,
        **notice_keys(notices),
        "counts": counts,
        "totals": summed.summary() if summed else None,
        "places": summaries,
        "reasons": reasons,
    }
    empty = pd.DataFrame(columns=PERIOD_COLUMNS)
    return Places(
        table.loc[order.index, [*ranks, *COLUMNS]].reset_index(drop=True),
        summed.table() if summed else empty,
        not trouble,
        notices,
        summary,
    )
