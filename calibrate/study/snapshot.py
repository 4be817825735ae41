"""A study as plain data, with its model and the columns that it read, so that it needs no other file."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.model import Model, load_model
from calibrate.storage.files import Document
from calibrate.storage.toml import Section, validate
from calibrate.study.building import build_study
from calibrate.study.observations import named_in
from calibrate.study.plan_schema import Plan
from calibrate.study.schema import MOST_PARTICLES, CovariateEntry, ObserveEntry, Source, StudyFile
from calibrate.study.sources import Sources
from calibrate.study.study import Study
from calibrate.tables import Finding, Series

FILTER_VERSION = 1
PARTS = ("values", "low", "high")


@dataclass(frozen=True)
class _SavedTable:
    """As much of a `Table` as a study reads."""

    source: str
    frequency: str | None
    start: Array
    end: Array
    columns: dict[str, Series]
    findings: tuple[Finding, ...] = ()
    time: tuple[str, ...] = ()

    def series(self, column: str) -> Series:
        return self.columns[column]


class _SavedSources(Sources):
    def __init__(self, default: Source, tables: list[Document], digests: Document) -> None:
        super().__init__(default, Path(), digests)
        self._saved = [(Source(**each["settings"]), _restored_table(each)) for each in tables]

    def table(self, entry: Source) -> _SavedTable:  # type: ignore[override]
        return next(table for settings, table in self._saved if settings == self.settings(entry))


def _document(section: Section) -> Document:
    return section.model_dump(mode="json", by_alias=True, exclude_defaults=True)


def _packed_findings(findings: Collection[Finding]) -> Document:
    pairs = [(each.kind, each.message) for each in findings]
    return {"findings": pairs, "finding_places": [each.place.summary() for each in findings]}


def _findings(saved: Document) -> tuple[Finding, ...]:
    """The first release stored no places."""
    pairs: Iterable[tuple[list[str], Document]] = zip(
        saved.get("findings", ()), chain(saved.get("finding_places", ()), repeat({})), strict=False
    )
    return tuple(Finding(Code(kind.replace(" ", "_")), message, Location(**place)) for (kind, message), place in pairs)


def _restored_table(saved: Document) -> _SavedTable:
    start, end = (np.array(saved[key], "datetime64[D]" if saved["frequency"] else float) for key in ("start", "end"))
    columns = {
        name: Series(
            each.get("name", name),
            findings=_findings(each),
            **{part: np.array(each[part], dtype=float) for part in PARTS},
        )
        for name, each in saved["columns"].items()
    }
    return _SavedTable(
        saved["source"], saved["frequency"], start, end, columns, _findings(saved), tuple(saved.get("time", ()))
    )


def packed(
    file: StudyFile, model: Model, sources: Sources, used: Mapping[str, Collection[str]] | None = None
) -> Document:
    """A study that need not have been built. `used` are each series' further columns: by default, all it names."""
    tables: dict[str, Document] = {}
    readers: list[tuple[ObserveEntry | CovariateEntry, Collection[str]]] = [
        (entry, ()) for entry in file.covariates.values()
    ]
    readers += [(entry, named_in(entry) if used is None else used[name]) for name, entry in file.observe.items()]
    for entry, wanted in readers:
        settings, table = sources.settings(entry), sources.table(entry)
        marks = {key: getattr(table, key).astype(str if table.frequency else float) for key in ("start", "end")}
        saved = {"settings": _document(settings), "source": table.source, "frequency": table.frequency, **marks}
        saved |= {"time": table.time, **_packed_findings(table.findings)}
        columns = tables.setdefault(settings.model_dump_json(), {**saved, "columns": {}})["columns"]
        further = [name for name in table.columns if "_".join(name.split()) in wanted]
        for name in (entry.column, *further):
            # A column of text may share its name with something in the model.
            with suppress(*[InputError] * (name != entry.column)):
                series = table.series(name)
                about = {"name": series.name, **_packed_findings(series.findings)}
                columns[name] = {**about, **{part: getattr(series, part) for part in PARTS}}
    document = _document(file) | {"data": _document(sources.default)}
    # What these are by default depends on the model, so a stated value must be kept even if it is the usual one.
    for key in ("sampler", "projection"):
        if stated := getattr(file, key).model_dump(mode="json", exclude_unset=True):
            document[key] = stated
    return {
        "study": document,
        "model": _document(model.file),
        "tables": list(tables.values()),
        "inputs": sources.digests,
    }


def snapshot(study: Study) -> Document:
    """Columns that the study does not use are left out, since a result folder may travel further than the data may."""
    used = {name: each.columns for name, each in study.observations.items()}
    file = study.file.model_copy(update={"title": study.title})
    saved = packed(file, study.scope.model, study.sources, used) | {"borrowed": study.borrowed}
    if (own := study.stochastic) and own.log_likelihood_sd is not None:
        saved["filter"] = {
            "version": FILTER_VERSION,
            "particles": own.particles,
            "seed": own.seed,
            "log_likelihood_sd": own.log_likelihood_sd,
        }
    return saved


def restored(saved: Document, name: str, plan: Document) -> Study:
    """The saved study with the keys of `plan` laid over its own. Nothing that was fitted can be changed."""
    original, asked = validate(StudyFile, saved["study"], name), validate(Plan, plan, name)
    fixed = {key: each.lever or key for key, each in original.interventions.items() if each.in_place}
    for key, each in asked.interventions.items():
        if each.in_place or key in fixed:
            raise InputError(
                "what is in place is part of the fit. Run the study again.",
                Code.CONFLICTING_KEYS,
                Location(name, f"interventions.{key}"),
            )
    if changed := asked.levers.keys() & fixed.values():
        raise InputError(
            "was used in the fit. Give the new lever another name.",
            Code.CONFLICTING_KEYS,
            Location(name, f"levers.{min(changed)}"),
        )
    document = dict(saved["study"])
    for key, table in plan.items():
        document[key] = {**document.get(key, {}), **table} if key not in ("format", "effort") else table
    file = validate(StudyFile, document, name)
    sources = _SavedSources(file.data, saved["tables"], saved.get("inputs", {}))
    study = build_study(name, file, load_model(saved["model"]), sources).borrowing(saved.get("borrowed", {}))
    if not (study.stochastic and (own := saved.get("filter"))):
        return study
    if own["version"] > FILTER_VERSION:
        problem = "has a particle filter from a later version of calibrate. Upgrade, or run the study again."
        raise InputError(problem, Code.NEWER_FORMAT, Location(name))
    particles, sd = int(own["particles"]), own["log_likelihood_sd"]
    if not 0 < particles <= MOST_PARTICLES:
        raise ValueError("no filter has so many particles")
    noise = np.inf if sd is None else float(sd)
    settings = replace(study.stochastic, particles=particles, seed=int(own["seed"]), log_likelihood_sd=noise)
    return replace(study, stochastic=settings)
