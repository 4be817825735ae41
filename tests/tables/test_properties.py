import csv
import gzip
import io
import json
import random

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrate.errors import InputError

FRENCH = ["janv.", "févr.", "mars", "avr.", "mai", "juin", "juil.", "août", "sept.", "oct.", "nov.", "déc."]
DAY = pd.Timedelta(days=1)
SPELLINGS = {
    "YS": [lambda day: f"{day:%Y}", lambda day: f"{day:%Y} MIS", lambda day: f"{day:%Y-%m-%d}"],
    "YS-SEP": [lambda day: f"{day.year}Sep", lambda day: f"September {day.year} - August {day.year + 1}"],
    "6MS": [lambda day: f"{day.year}S{1 + day.month // 7}", lambda day: f"{day:%Y-%m-%d}"],
    "QS-NOV": [lambda day: f"{day.year + (day.month == 11)}NovQ{(day.month + 1) % 12 // 3 + 1}"],
    "2W-MON": [lambda day: f"{day:%Y-%m-%d}", lambda day: f"Bi-Week 1 {day:%Y-%m-%d} - {day + 13 * DAY:%Y-%m-%d}"],
    "W-FRI": [lambda day: f"{(day + 3 * DAY).year}FriW{((day + 3 * DAY).day_of_year + 6) // 7}"],
    "QS": [lambda day: f"{day.year}Q{day.quarter}", lambda day: f"T{day.quarter} {day.year}"],
    "MS": [
        *(lambda day, form=form: format(day, form) for form in ("%Y%m", "%Y-%m", "%B %Y", "%d/%m/%Y", "%m/%d/%Y")),
        lambda day: f"{day - DAY:%Y-%m-%d}T21:00:00Z",
        lambda day: f"{FRENCH[day.month - 1]} {day.year}",
        lambda day: f"{day.year + (day.month - 1) / 12:.4f}",
    ],
    "W-MON": [lambda day, form=form: format(day, form) for form in ("%GW%V", "%d.%m.%Y", "%d %b %Y")],
}


def as_text(rows, separator, encoding, ending):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, lineterminator=ending).writerows(rows)
    return buffer.getvalue().encode(encoding)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(data=st.data())
def test_a_series_reads_the_same_in_any_combination_of_forms(observed, workbook, zipped, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    frequency = pick(*SPELLINGS)
    days = pd.date_range(f"{pick(1998, 2015, 2020)}-01-01", periods=16, freq=frequency)
    counts = [1_234_567, *data.draw(st.lists(st.none() | st.integers(0, 3000), min_size=15, max_size=15))]
    spell, grouping, missing = pick(*SPELLINGS[frequency]), pick("", ",", ".", " ", "\u00a0", "’"), pick("", "NA", "-")
    mark = pick("", "*", " [0–9]", " (CI: 0 - 9)")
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
    content = pick(bytes, bytes, gzip.compress, lambda own: zipped({"cases": own}))(content)
    expected = {f"{day:%Y-%m-%d}": count for day, count in zip(days, counts, strict=True) if count is not None}
    assert observed(content, where={"district": "Thiès"}) == expected


@settings(derandomize=True, database=None, deadline=None, max_examples=120)
@given(data=st.data())
def test_periods_of_several_lengths_read_back_from_any_container(read, statistical_file, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    steps = data.draw(st.lists(st.sampled_from(["YS", "6MS", "QS", "MS"]), max_size=2))
    steps += data.draw(st.lists(st.sampled_from(["14D", "7D", "D"]), min_size=1, max_size=2))
    edges = [pd.Timestamp(f"{pick(1999, 2016)}-01-01")]
    for step in steps:
        edges += list(pd.date_range(edges[-1], periods=5, freq=step)[1:])
    counts = data.draw(st.lists(st.integers(0, 900), min_size=len(edges) - 1, max_size=len(edges) - 1))
    true = pd.DataFrame({"start": edges[:-1], "end": edges[1:], "value": counts})
    written = true.assign(end=true["end"] - pick(0, 1) * DAY).sample(frac=1, random_state=pick(1, 2, 3))
    written = written.set_axis([*pick(("start_date", "end_date"), ("From", "Until")), "cases"], axis=1)
    kind = pick("csv", "csv", "records", "lines", "columns", "dta", "rds")
    if kind in ("dta", "rds"):
        content = statistical_file(written.reset_index(drop=True), kind)
    elif kind == "csv":
        content = written.to_csv(index=False, date_format=pick("%Y-%m-%d", "%d %b %Y", "%Y%m%d"))
    else:
        content = written.to_json(orient=kind.replace("lines", "records"), lines=kind == "lines", date_format="iso")
    assert read(content).astype(str).equals(true.astype({"value": float}).astype(str))


@pytest.fixture(scope="module")
def samples(workbook, zipped, statistical_file):
    rows = [["month", "cases"], *([f"2021-{month:02}", 100 * month] for month in range(1, 9))]
    frame = pd.DataFrame({"day": pd.date_range("2021-01-01", periods=6), "place": pd.Categorical(["A"] * 6), "n": 2.5})
    return {
        "fiscal": b"FY,Month,n\n2019/20,Nov,1\n2019/20,Dec,2\n2019/20,Jan,3\n2019/20,Feb,4\n2020/21,Jly,5\n",
        "weeks": b"yr,weekofyear,date,n\n2018,52,2018-12-23,1\n2018,53,,0\n2018,1,2018-12-30,3\n2019,2,2019-01-06,4\n",
        "ends": b"start,end,n\n2018-01-01,2018-12-31,9\n2019-01-01,2019-01-31,7\n2019-02-01,2019-02-14,8\n",
        "codes": b"pe,n\n2019Sep,1\n2021NovQ1,2\n2021NovS2,3\n2022FriW9,4\n2022BiW9,5\n2023-24 DHS,6\n",
        "calendars": b"periodid,periodname,n\n201411,Hamle 2014,1\n201412,Nehase 2014,2\n201413,Pagume 2014,3\n",
        "nepali": b"month,n\nMagh 2099,1\nFalgun 2099,2\nChaitra 2099,3\n",
        "times": b"t,n\n2020-12-31T21:00:00Z,1\n2021-01-31T21:00:00Z,2\n2021-02-28T21:00:00Z,3\n",
        "changes": b"date,n\n"
        + b"".join(b"2021-03-%02d,%d\n" % (day, 9 + 50 * (day > 5)) for day in (1, 2, 3, 4, 5, 10, 17, 24, 31)),
        "clinics": b"clinic,age,date,n\nA,1,2021-01-01,1\nB,2,2021-01-02,-\nA,3,2021-01-03,2\nB,4,2021-01-09,1\n",
        "records": json.dumps(
            {"period": "2021", "dataValues": [{"value": "5"}, {"period": "2022", "value": 6}]}
        ).encode(),
        "gzip": gzip.compress(frame.to_csv().encode(), mtime=0),
        "zip": zipped({"a.csv": frame.to_csv(), "b.txt": "Synthetic"}),
        **{kind: statistical_file(frame, kind) for kind in ("dta", "dta-118", "sav", "rds")},
        "long": b'Title\nYear;Week;Cases\n2020;52;"1 204 [900-1 500]"\n;53;9,5\n2021;1;NA\nTotal;;7\n',
        "dates": b"date,cases\n12/01/2021,5\n13/01/2021,6\n14/01/2021,7*\n15/01/2021,1.5\n",
        "wide": b",Cases,,\nplace,2019.25,2019.5,2019.75\nNorth,1,2,3\n",
        "json": json.dumps({"headers": [{"name": "pe"}, {"name": "value"}], "rows": rows[1:]}).encode(),
        "parquet": pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(),
        **{kind: workbook({"Data": rows}, kind) for kind in ("xlsx", "xls", "ods")},
    }


FUZZED = (
    "long dates wide json parquet xlsx xls ods fiscal weeks ends codes calendars nepali times changes clinics records"
)
OPTIONS = [
    {},
    {},
    {"zero": "absent,-"},
    {"count_per": "week"},
    {"sum_over": "rows", "sum_per": "year"},
    {"year_ends": 6},
]


@pytest.mark.parametrize("rounds", [1, pytest.param(40, marks=pytest.mark.by_hand)])
@pytest.mark.parametrize("kind", [*FUZZED.split(), "gzip", "zip", "dta", "dta-118", "sav", "rds"])
def test_a_mutated_file_is_read_or_refused_with_a_message(read, samples, kind, rounds):
    chance = random.Random(kind)
    # Two kinds are opened in a process of their own.
    for _ in range(rounds * {"xls": 40, "sav": 10}.get(kind, 120)):
        content = bytearray(samples[kind])
        for _ in range(chance.randint(1, 3)):
            at, length = chance.randrange(len(content)), chance.randint(1, 4)
            noise = bytes(chance.choices(chance.choice([b"0123456789", b'0123456789,;."\n-/ \0\xff']), k=length))
            content[at : at + length] = chance.choice([noise, noise, b"", content[at : at + length] * 2])
        try:
            frame = read(bytes(content), **chance.choice(OPTIONS))
        except InputError as error:
            assert "synthetic.csv" in str(error)
        else:
            assert frame["start"].is_monotonic_increasing
            assert (frame["end"] > frame["start"]).all()
