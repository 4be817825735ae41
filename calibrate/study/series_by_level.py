"""A table with a column of levels, such as age groups, as one observed series for each."""

import re
from collections.abc import Iterator, Mapping

from calibrate.codes import Code
from calibrate.errors import InputError, at, suggest
from calibrate.model import Model
from calibrate.model.strata import Stratum
from calibrate.study.schema import MOST_SERIES, ObserveEntry, StudyFile
from calibrate.study.sources import Sources
from calibrate.tables import list_places

ROW_LEVEL = re.compile(r"\[\s*level\s*\]")  # in an expression, the levels of the row


def with_series_by_level(file: StudyFile, model: Model, sources: Sources) -> StudyFile:
    """The file as it would be with each series written out by hand."""
    found: dict[str, ObserveEntry] = {}
    for name, entry in file.observe.items():
        with at(f"observe.{name}"):
            if entry.by:
                found |= _series(name, entry, model, sources)
            elif entry.levels:
                raise InputError("needs 'by', the column that has these words.", Code.MISSING_KEY, "levels")
            else:
                found[name] = entry
            if len(found) > MOST_SERIES:
                raise InputError(f"makes over {MOST_SERIES} series, which is the limit.", Code.OVER_LIMIT)
    return file.model_copy(update={"observe": found})


def _series(name: str, entry: ObserveEntry, model: Model, sources: Sources) -> dict[str, ObserveEntry]:
    columns = {entry.by: entry.by} if isinstance(entry.by, str) else entry.by or {}
    with at("by"):
        strata = {model.strata[axis]: columns[axis] for axis in model.strata.axes(list(columns))}
    where, found = {key: str(text) for key, text in (sources.settings(entry).where or {}).items()}, {}
    for words, choices in _rows(entry, sources, strata, where):
        picked, texts = f"[{', '.join(choices)}]", {}
        for key in ("mean", "sd", "trials", "dispersion"):
            if isinstance(text := getattr(entry, key), str):
                texts[key] = picked.join(ROW_LEVEL.split(text))
        if not ROW_LEVEL.search(entry.mean):
            texts["mean"] = f"({entry.mean}){picked}"
        own = {
            "where": {**(entry.where or {}), **words},
            "label": ", ".join([entry.label or entry.column, *words.values()]),
        }
        key = f"{name}[{','.join(words.values())}]".replace("/", "-")
        found[key] = entry.model_copy(update={**texts, **own, "by": None, "levels": {}})
    if not found:
        raise InputError("finds no row. Check the column, 'where' and 'levels'.", Code.TOO_LITTLE_DATA, "by")
    return found


def _rows(
    entry: ObserveEntry, sources: Sources, strata: Mapping[Stratum, str], where: Mapping[str, str]
) -> Iterator[tuple[dict[str, str], list[str]]]:
    """Each combination of words that the table has, by column, with the levels that it stands for."""
    if not strata:
        yield {}, []
        return
    (stratum, column), *rest = strata.items()
    spellings = {level.casefold(): level for level in stratum.levels}
    for word in list_places(sources.sheet(entry), column, where=where):
        if (choice := entry.levels.get(word, spellings.get(word.casefold()))) is None:
            raise InputError(
                f"'{word}' in the column '{column}' is not a level of {stratum.name}. {suggest(word, stratum.levels)} "
                f'Say what it means, as in levels = {{ "{word}" = "{stratum.levels[0]}" }}, or "" to leave it out.',
                Code.UNKNOWN_NAME,
                "by",
            )
        for words, choices in _rows(entry, sources, dict(rest), {**where, column: word}) if choice else ():
            yield {column: word, **words}, [f"{stratum.name}={choice}", *choices]
