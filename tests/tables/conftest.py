"""Every table in these tests is synthetic."""

import io

import openpyxl
import pandas as pd
import pytest
import xlwt

from calibrate.errors import InputError
from calibrate.tables import read_series


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "synthetic.csv"

    def saved(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved


@pytest.fixture(scope="session")
def read(save):
    return lambda content, **options: read_series(save(content), **options)


@pytest.fixture(scope="session")
def observed(read):
    """The observed values of a file by the start of their periods."""

    def values(content, **options):
        frame = read(content, **options).dropna(subset="value")
        return dict(zip(frame["start"].dt.strftime("%Y-%m-%d"), frame["value"], strict=True))

    return values


@pytest.fixture(scope="session")
def findings(read):
    def messages(kind, content, **options):
        return " ".join(found.message for found in read(content, **options).attrs["findings"] if found.kind == kind)

    return messages


@pytest.fixture(scope="session")
def refusal(read):
    def message(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value)

    return message


@pytest.fixture(scope="session")
def workbook():
    """The bytes of a workbook with these sheets of rows."""

    def content(sheets, kind="xlsx", merged=()):
        buffer = io.BytesIO()
        if kind == "ods":
            with pd.ExcelWriter(buffer, engine="odf") as writer:
                for name, rows in sheets.items():
                    pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)
        elif kind == "xls":
            book = xlwt.Workbook()
            for name, rows in sheets.items():
                sheet = book.add_sheet(name)
                for line, row in enumerate(rows):
                    for column, cell in enumerate(row):
                        sheet.write(line, column, cell)
            book.save(buffer)
        else:
            book = openpyxl.Workbook()
            book.remove(book.active)
            for name, rows in sheets.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append(row)
                for cells in merged:
                    sheet.merge_cells(cells)
            book.save(buffer)
        return buffer.getvalue()

    return content
