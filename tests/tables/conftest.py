"""Every table in these tests is synthetic."""

import io
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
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


@pytest.fixture(scope="session")
def zipped():
    def content(files):
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, own in files.items():
                archive.writestr(zipfile.ZipInfo(name), own, zipfile.ZIP_DEFLATED)
        return buffer.getvalue()

    return content


@pytest.fixture(scope="session")
def statistical_file(tmp_path_factory):
    """The bytes of a frame as a file of Stata, SPSS or R."""
    path = tmp_path_factory.mktemp("stored") / "synthetic"

    def content(frame, kind):
        coded, dates = (list(frame.select_dtypes(each)) for each in ("category", "datetime"))
        if kind.startswith("dta"):
            narrow = frame.astype(dict.fromkeys(frame.select_dtypes(float), "float32"))
            narrow.to_stata(
                path, write_index=False, convert_dates=dict.fromkeys(dates, "td"), version=int(kind[4:] or 114)
            )
        elif kind == "sav":
            labels = {name: dict(enumerate(frame[name].cat.categories)) for name in coded}
            codes = frame.assign(**{name: frame[name].cat.codes for name in coded})
            pyreadstat.write_sav(codes, path, variable_value_labels=labels, row_compress=True)
        else:
            days = frame.assign(**{name: (frame[name] - pd.Timestamp(0)).dt.days * 1.0 for name in dates})
            whole = rdata.conversion.convert_python_to_r_data({"x": days} if kind == "rda" else days, file_type=kind)
            for name in dates:  # rdata writes no dates of its own
                column = (whole.object.value[0] if kind == "rda" else whole.object).value[list(frame).index(name)]
                column.attributes = rdata.conversion.to_r.ConverterFromPythonToR().convert_to_r_attributes(
                    {"class": "Date"}
                )
                column.info.attributes = column.info.object = True
            rdata.unparser.unparse_file(path, whole, file_type=kind, compression="gzip" if kind == "rda" else None)
        return path.read_bytes()

    return content
