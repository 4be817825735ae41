import csv
import io
import json
import random

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrate.errors import InputError

FRENCH = ["janv.", "févr.", "mars", "avr.", "mai", "juin", "juil.", "août", "sept.", "oct.", "nov.", "déc."]
SPELLINGS = {
    "YS": [lambda day: f"{day:%Y}", lambda day: f"{day:%Y-%m-%d}"],
    "QS": [lambda day: f"{day.year}Q{day.quarter}", lambda day: f"T{day.quarter} {day.year}"],
    "MS": [
        *(lambda day, form=form: format(day, form) for form in ("%Y%m", "%Y-%m", "%B %Y", "%d/%m/%Y", "%m/%d/%Y")),
        lambda day: f"{FRENCH[day.month - 1]} {day.year}",
        lambda day: f"{day.year + (day.month - 1) / 12:.4f}",
    ],
    "W-MON": [lambda day, form=form: format(day, form) for form in ("%GW%V", "%d.%m.%Y", "%d %b %Y")],
}


def as_text(rows, separator, encoding, ending):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, lineterminator=ending).writerows(rows)
    return buffer.getvalue().encode(encoding)


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(data=st.data())
def test_a_series_reads_the_same_in_any_combination_of_forms(observed, workbook, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    frequency = pick(*SPELLINGS)
    days = pd.date_range(f"{pick(1998, 2015, 2020)}-01-01", periods=16, freq=frequency)
    counts = [1_234_567, *data.draw(st.lists(st.none() | st.integers(0, 3000), min_size=15, max_size=15))]
    spell, grouping, missing = pick(*SPELLINGS[frequency]), pick("", ",", ".", " ", "\u00a0", "’"), pick("", "NA", "-")
    mark = pick("", "*", " [0–9]")
    cells = [missing if count is None else f"{count:,}".replace(",", grouping) + mark for count in counts]
    pairs = data.draw(st.permutations(list(zip(map(spell, days), cells, strict=True))))
    layout = pick("long", "blocks", "wide")
    if layout == "wide":
        rows = [
            ["District", *(label for label, _ in pairs)],
            ["Thiès", *(cell for _, cell in pairs)],
            ["Dakar", *"1" * 16],
        ]
    else:
        rows = [[pick("District", " district "), "Period", "Cases"], *pick([], [["#adm1", "#date", "#affected"]])]
        for place in ("Dakar", "Thiès"):
            rows += [[place if layout == "long" or not at else "", *pair] for at, pair in enumerate(pairs)]
            rows += pick([], [[]], [["", "Total", "99"]])
    rows = pick([], [["Synthetic counts, by district"]], [["Exported", "2024-05-01"], []]) + rows
    rows += pick([], [[], ["Source: synthetic"]])
    if kind := pick(None, None, None, "xlsx", "xls"):
        content = workbook({"Data": rows}, kind)
    else:
        encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
        content = as_text(rows, pick(*",;\t|"), encoding, pick("\n", "\r\n", "\r"))
    expected = {f"{day:%Y-%m-%d}": count for day, count in zip(days, counts, strict=True) if count is not None}
    assert observed(content, where={"district": "Thiès"}) == expected


@pytest.fixture(scope="module")
def samples(workbook):
    rows = [["month", "cases"], *([f"2021-{month:02}", 100 * month] for month in range(1, 9))]
    return {
        "long": b'Title\nYear;Week;Cases\n2020;52;"1 204 [900-1 500]"\n;53;9,5\n2021;1;NA\nTotal;;7\n',
        "dates": b"date,cases\n12/01/2021,5\n13/01/2021,6\n14/01/2021,7*\n15/01/2021,1.5\n",
        "wide": b",Cases,,\nplace,2019.25,2019.5,2019.75\nNorth,1,2,3\n",
        "json": json.dumps({"headers": [{"name": "pe"}, {"name": "value"}], "rows": rows[1:]}).encode(),
        "parquet": pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(),
        **{kind: workbook({"Data": rows}, kind) for kind in ("xlsx", "xls", "ods")},
    }


@pytest.mark.parametrize("kind", ["long", "dates", "wide", "json", "parquet", "xlsx", "xls", "ods"])
def test_a_mutated_file_is_read_or_refused_with_a_message(read, samples, kind):
    chance = random.Random(kind)
    for _ in range(40 if kind == "xls" else 150):
        content = bytearray(samples[kind])
        for _ in range(chance.randint(1, 3)):
            at, length = chance.randrange(len(content)), chance.randint(1, 4)
            noise = bytes(chance.choices(b'0123456789,;."\n-/ \0\xff', k=length))
            content[at : at + length] = chance.choice([noise, noise, b"", content[at : at + length] * 2])
        try:
            frame = read(bytes(content))
        except InputError as error:
            assert "synthetic.csv" in str(error)
        else:
            assert frame["start"].is_monotonic_increasing
            assert (frame["end"] > frame["start"]).all()
