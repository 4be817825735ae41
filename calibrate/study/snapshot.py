"""A study as plain data, with its model and the columns that it read, so that it needs no other file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.documents import Section, validate
from calibrate.errors import InputError
from calibrate.model import Array, load_model
from calibrate.study.loading import build_study
from calibrate.study.plans import Plan
from calibrate.study.schema import Source, StudyFile
from calibrate.study.sources import Sources
from calibrate.study.study import Study
from calibrate.tables import Series

PARTS = ("values", "low", "high")


@dataclass(frozen=True)
class _SavedTable:
    """As much of a `Table` as a study reads."""

    source: str
    frequency: str | None
    start: Array
    end: Array
    columns: dict[str, Series]
    findings: tuple = ()
    time: tuple = ()

    def series(self, column: str) -> Series:
        return self.columns[column]


class _SavedSources(Sources):
    def __init__(self, default: Source, tables: list[dict[str, Any]]) -> None:
        super().__init__(default, Path(), None, {})
        self._saved = [(Source(**each["settings"]), _restored_table(each)) for each in tables]

    def table(self, entry: Source) -> Any:
        return next(table for settings, table in self._saved if settings == self.settings(entry))


def _document(section: Section) -> dict[str, Any]:
    return section.model_dump(mode="json", by_alias=True, exclude_defaults=True)


def _restored_table(saved: Mapping[str, Any]) -> _SavedTable:
    start, end = (np.array(saved[key], "datetime64[D]" if saved["frequency"] else float) for key in ("start", "end"))
    columns = {
        name: Series(name, findings=(), **{part: np.array(each[part], dtype=float) for part in PARTS})
        for name, each in saved["columns"].items()
    }
    return _SavedTable(saved["source"], saved["frequency"], start, end, columns)


def snapshot(study: Study) -> dict[str, Any]:
    """Columns that the study does not use are left out, since a result folder may travel further than the data may."""
    tables: dict[str, dict[str, Any]] = {}
    readers: list[tuple[Any, Mapping[str, Array]]]
    readers = [(entry, study.observations[name].columns) for name, entry in study.file.observe.items()]
    for entry, used in [*readers, *((entry, {}) for entry in study.file.covariates.values())]:
        settings, table = study.sources.settings(entry), study.sources.table(entry)
        marks = {key: getattr(table, key).astype(str if table.frequency else float) for key in ("start", "end")}
        saved = {"settings": _document(settings), "source": table.source, "frequency": table.frequency, **marks}
        columns = tables.setdefault(settings.model_dump_json(), {**saved, "columns": {}})["columns"]
        for name in (entry.column, *(name for name in table.columns if "_".join(name.split()) in used)):
            columns[name] = {part: getattr(table.series(name), part) for part in PARTS}
    return {
        "study": _document(study.file) | {"title": study.title, "data": _document(study.sources.default)},
        "model": _document(study.vocabulary.model.file),
        "tables": list(tables.values()),
    }


def restored(saved: Mapping[str, Any], name: str, plan: Mapping[str, Any]) -> Study:
    """The saved study with the keys of `plan` laid over its own. Nothing that was fitted can be changed."""
    original, asked = validate(StudyFile, saved["study"], name), validate(Plan, plan, name)
    fixed = {key: each.lever or key for key, each in original.interventions.items() if each.in_place}
    for key, each in asked.interventions.items():
        if each.in_place or key in fixed:
            raise InputError(f"{name}: interventions.{key}: what is in place is part of the fit. Run the study again.")
    if changed := asked.levers.keys() & fixed.values():
        raise InputError(f"{name}: levers.{min(changed)}: was used in the fit. Give the new lever another name.")
    document = dict(saved["study"])
    for key, table in plan.items():
        document[key] = {**document.get(key, {}), **table} if key not in ("format", "effort") else table
    file = validate(StudyFile, document, name)
    return build_study(name, file, load_model(saved["model"]), _SavedSources(file.data, saved["tables"]))
