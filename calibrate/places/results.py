"""What a run over places found, gathered from their folders."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.display import as_html
from calibrate.errors import InputError
from calibrate.files import SUMMARY, check_format, read_arrays
from calibrate.folders import PLACES
from calibrate.inference import describe
from calibrate.places.jobs import DRAWS, folder_name
from calibrate.places.totals import Totals
from calibrate.scenarios.projection import PERIOD_COLUMNS
from calibrate.study.places import Place
from calibrate.tables.findings import listed, quoted
from calibrate.tables.words import TOTAL, folded

CONVERGED, UNCONVERGED, FAILED, SKIPPED = "converged", "not converged", "failed", "skipped"
LEVELS = ("q05", "q50", "q95")
NUMBERS = [f"{quantity}_{level}" for quantity in ("cases", "R0") for level in LEVELS]
COLUMNS = ["place", "status", "periods", *NUMBERS, "R0_verdict", "borrowed", "warnings", "reason", "folder"]
COLUMNS += ["cases_mean", "basis"]
WIDER = re.compile(r"\b(national|country|zone|region|province|total)\b")
AGAIN = "Delete that place's folder, and run again with --resume."


@dataclass(frozen=True, eq=False)
class Places:
    """`table` has a row for each place, by rank. `totals` has one for each scenario and period."""

    table: pd.DataFrame = field(repr=False)
    totals: pd.DataFrame = field(repr=False)
    _summary: dict[str, Any] = field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether every place converged that was not skipped."""
        return bool(self._summary["converged"])

    @property
    def warnings(self) -> list[str]:
        return list(self._summary["warnings"])

    def summary(self) -> dict[str, Any]:
        return dict(self._summary)

    def _repr_html_(self) -> str:
        return as_html(self.table.drop(columns="folder"), self.warnings, index=False)


def place_summary(folder: Path) -> dict[str, Any] | None:
    """None unless the place is finished."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        stated = int(summary["format"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    check_format(folder / SUMMARY, stated)
    return summary


def _overlap_warnings(summed: Sequence[str]) -> list[str]:
    wider = [name for name in summed if WIDER.search(folded(name))]
    if not 0 < len(wider) < len(summed) / 2:
        return []
    return [
        f"By their names, {listed(wider, quoted)} may contain other places, which the totals would then count twice. "
        "If so, leave them out with --skip."
    ]


def gathered(
    folder: Path, places: Sequence[Place], failures: Mapping[str, str], totals: Totals | None, about: dict[str, Any]
) -> Places:
    """`failures` are the reasons of the places that were run and gave nothing."""
    rows, summaries = [], {}
    for place in places:
        row: dict[str, Any] = {
            "place": place.name,
            "periods": place.periods,
            "R0_verdict": "",
            "reason": "",
            "folder": "",
        }
        rows.append(row)
        if reason := place.reason or failures.get(place.name):
            row |= {"status": FAILED if place.faulty or not place.reason else SKIPPED, "reason": reason}
            summaries[place.name] = {"error": reason, "status": row["status"]}
            continue
        own = folder / PLACES / folder_name(place.name)
        if (summary := place_summary(own)) is None:
            raise InputError(f"{own / SUMMARY}: is missing or damaged. {AGAIN}")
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
            row["basis"] = totals.measures.basis
            if not TOTAL.fullmatch(folded(place.name)) and pd.notna(row["cases_q50"]):
                totals.add(place.name, cases, arrays.get("past", 0.0))
    table = pd.DataFrame(rows).reindex(columns=COLUMNS)
    counts = {status: int((table["status"] == status).sum()) for status in (CONVERGED, UNCONVERGED, FAILED, SKIPPED)}
    warnings = list(about.pop("warnings"))
    if trouble := counts[UNCONVERGED] + counts[FAILED]:
        warnings.append(f"{trouble} place(s) failed or did not converge. The table gives the reason for each.")
    summed = totals if totals and totals.coming else None
    if summed:
        if len(summed.coming) < len(places):
            warnings.append(f"The totals are of {len(summed.coming)} of the {len(places)} places.")
        warnings += summed.warnings + _overlap_warnings(list(summed.coming))
    ranks = summed.ranks() if summed else pd.DataFrame(columns=["rank", "rank_q05", "rank_q95"])
    table = table.join(ranks, on="place").astype(dict.fromkeys([*ranks, "warnings"], "Int64"))
    order = table.assign(status=table["status"].map(list(counts).index)).sort_values(
        ["status", "rank", "R0_q50"], ascending=[True, True, False], kind="stable"
    )
    summary = {
        **about,
        "converged": not trouble,
        "warnings": warnings,
        "counts": counts,
        "totals": summed.summary() if summed else None,
        "places": summaries,
    }
    empty = pd.DataFrame(columns=PERIOD_COLUMNS)
    return Places(
        table.loc[order.index, [*ranks, *COLUMNS]].reset_index(drop=True), summed.table() if summed else empty, summary
    )
