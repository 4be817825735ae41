"""JSON: DHIS2's analytics and data value sets, lists of records, and objects of columns."""

import datetime
import json
import re
from typing import Any

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.storage.files import Document
from calibrate.tables.cells.grid import MOST_CELLS, Grid, check_size
from calibrate.tables.cells.labels import parse_label
from calibrate.tables.cells.words import TIME_WORDS, time_words
from calibrate.tables.formats.archives import member_meant
from calibrate.tables.formats.frames import named_grid
from calibrate.tables.formats.text import decode
from calibrate.tables.options import Options

JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{\]])')
SHARED_KEYS = ("period", "orgUnit", "attributeOptionCombo")  # that a data value set may give once for all its values
EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)

Rows = list[list[Any]]  # under their header


def read_json(source: str, content: bytes, options: Options) -> Grid:
    text, findings = decode(source, content, options.encoding)
    try:
        document = parsed(text)
        grid = named_grid(source, with_dates(rows_of(source, document, options.member)))
        grid.periods = listed_periods(document)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"is not valid JSON ({error.msg}). Export it again.",
            Code.MALFORMED_FILE,
            Location(source, line=error.lineno),
        ) from None
    except (AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError):
        raise InputError(
            "is neither a list of records, nor a data value set with some values, nor a DHIS2 analytics response with "
            "'headers' and one cell for each in every one of its 'rows'. Export it again, or as CSV.",
            Code.MALFORMED_FILE,
            Location(source),
        ) from None
    grid.findings += findings
    grid.separator = ","  # programs write numbers as an English CSV file does
    return grid


def parsed(text: str) -> object:
    """A document, or one on each line."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data" or "\n" in text[: error.pos].strip():
            raise
    documents, decoder, at = [], json.JSONDecoder(), 0
    while start := re.compile(r"\S").search(text, at):
        document, at = decoder.raw_decode(text, start.start())
        documents.append(document)
    return documents


def is_records(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, dict) for each in value)


def rows_of(source: str, document: object, member: str | None) -> Rows:
    if isinstance(document, list):
        if is_records(document):
            return record_rows(source, document)
        # The World Bank puts a page's details before its records.
        if len(document) == 2 and is_records(document[1]):
            return record_rows(source, document[1])
        return even_rows(document[0], document[1:])
    if not isinstance(document, dict):
        raise ValueError
    if "headers" in document:
        return analytics_rows(document)
    if "dataValues" in document:
        shared = {key: document[key] for key in SHARED_KEYS if key in document}
        return record_rows(source, [shared | each for each in document["dataValues"] if not each.get("deleted")])
    if {"columns", "data"} <= document.keys() and not is_records(document["data"]):
        return even_rows(document["columns"], document["data"])
    if lists := [key for key, value in document.items() if is_records(value)]:
        usual = [key for key in lists if key in ("data", "features", "records") and member is None]
        return record_rows(source, document[member_meant(source, member, usual or lists)])
    if all(isinstance(value, list) for value in document.values()):
        return even_rows(list(document), [list(row) for row in zip(*document.values(), strict=True)])
    # pandas writes an object for each column, by the row's label.
    labels = dict.fromkeys(label for column in document.values() for label in column.keys())  # noqa: SIM118
    check_size(source, len(labels) * len(document), MOST_CELLS, "cells")
    return even_rows(["", *document], [[label, *(each.get(label) for each in document.values())] for label in labels])


def even_rows(names: list[str], rows: Rows) -> Rows:
    if not rows or any(not isinstance(row, list) or len(row) != len(names) for row in [names, *rows]):
        raise ValueError
    return [names, *rows]


def flat(record: Document, prefix: str = "") -> Document:
    """The fields of inner objects become columns such as 'country value'. ArcGIS and GeoJSON wrap all of theirs."""
    found = {}
    for key, value in record.items():
        if not isinstance(value, dict):
            found[prefix + key] = value
        elif key != "geometry":
            found |= flat(value, prefix if key in ("attributes", "properties") else f"{prefix}{key} ")
    return found


def record_rows(source: str, records: list[Document]) -> Rows:
    records = [flat(each) for each in records]
    names = list(dict.fromkeys(key for each in records for key in each))
    check_size(source, len(names) * len(records), MOST_CELLS, "cells")
    return even_rows(names, [[each.get(name) for name in names] for each in records])


def with_dates(rows: Rows) -> Rows:
    """pandas and ArcGIS write dates as milliseconds since 1970."""
    for at, name in enumerate(rows[0]):
        if name == "" or time_words(str(name)) & TIME_WORDS:
            cells = [str(row[at]) for row in rows[1:] if row[at] is not None]
            if all(re.fullmatch(r"-?\d{7,10}000", cell) for cell in cells):
                for row in (row for row in rows[1:] if row[at] is not None):
                    row[at] = EPOCH + datetime.timedelta(milliseconds=int(row[at]))
    return rows


def analytics_rows(response: Document) -> Rows:
    """A dimension such as `ou` gains a column `ou name` where the response has names."""
    names = [header["name"] for header in response["headers"]]
    rows = response["rows"]
    if any(len(row) != len(names) for row in rows):
        raise ValueError
    items = (response.get("metaData") or {}).get("items") or {}
    titles = {code: item.get("name") for code, item in items.items()}
    # The name of a period matters only where it shows another calendar.
    foreign = any((label := parse_label(str(title))) and label.system for title in titles.values())
    coded = [
        at
        for at, name in enumerate(names)
        if name != "value" and (name != "pe" or foreign) and any(row[at] in titles for row in rows)
    ]
    header = names + [f"{names[at]} name" for at in coded]
    return [header, *(row + [titles.get(row[at]) for at in coded] for row in rows)]


def listed_periods(document: object) -> tuple[str, ...]:
    """Those that an analytics request asked for."""
    about = (document.get("metaData") if isinstance(document, dict) and "headers" in document else None) or {}
    return tuple(map(str, (about.get("dimensions") or about).get("pe") or ()))
