"""An imported file reads nothing else, and cannot bring libsbml down."""

import gzip

import pytest

import calibrate
from calibrate import Code
from calibrate.model.sbml import screening


def edited(path, old, new, encoding="utf-8"):
    path.write_bytes(path.read_text("utf-8").replace(old, new).encode(encoding))
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_encoding_is_read_and_a_doctype_in_it_is_refused(sbml, refusal, tmp_path, encoding):
    path = edited(sbml.decay(model='name="Café"'), "\n", "\r\n", encoding)
    assert calibrate.load_model(path).file.title == "Café"
    (other := tmp_path / "other.txt").write_text("private")
    doctype = f'<!DOCTYPE sbml [<!ENTITY x SYSTEM "{other.as_uri()}">]><sbml '
    error = refusal(edited(sbml.decay(model='name="é&x;"'), "<sbml ", doctype, encoding))
    assert error.code is Code.UNSUPPORTED and "DOCTYPE" in str(error) and error.place.line == 2


def test_a_declared_encoding_cannot_hide_a_doctype(sbml, refusal):
    path = edited(sbml.decay(), 'UTF-8"?>', 'UTF-7"?>+ADw-!DOCTYPE sbml+AD4-')
    assert refusal(path).code is Code.MALFORMED_FILE


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "not well-formed"),
        (b"<html/>", "not SBML"),
        (b"<sbml>&x;</sbml>", "undefined entity"),
        (b"<sbml/>", "not valid SBML"),
        (gzip.compress(b"<sbml/>", mtime=0), "compressed"),
    ],
    ids=["empty", "html", "entity", "bare", "gzip"],
)
def test_other_files_are_refused(sbml, refusal, content, words):
    sbml.path.write_bytes(content)
    assert words in str(refusal(sbml.path))


def package(name, required):
    return f'xmlns:p="http://www.sbml.org/sbml/level3/version1/{name}/version1" p:required="{required}"'


@pytest.mark.parametrize(
    ("name", "required", "element"),
    [
        ("comp", "true", '<p:listOfExternalModelDefinitions p:source="other.xml"/>'),
        ("qual", "true", ""),
        ("fbc", "false", "<p:listOfObjectives/>"),
    ],
)
def test_packages_that_bear_on_the_mathematics_are_refused(sbml, refusal, name, required, element):
    error = refusal(edited(sbml.decay(root=package(name, required)), "</model>", element + "</model>"))
    assert error.code is Code.UNSUPPORTED and f"package '{name}'" in str(error)


def test_a_layout_is_harmless(sbml):
    declared = package("layout", "false").replace("p:", "layout:").replace(":p=", ":layout=")
    assert calibrate.load_model(sbml.decay(level=2, root=declared)).compartments == ("A", "B")
    layout = '<p:listOfLayouts><p:layout p:id="picture"/></p:listOfLayouts></model>'
    path = edited(sbml.decay(root=package("layout", "false")), "</model>", layout)
    assert calibrate.load_model(path).compartments == ("A", "B")


@pytest.mark.parametrize("number", ["<cn>1,5</cn>", "<cn/>", '<cn type="integer">1.5</cn>', '<cn base="2">10</cn>'])
def test_a_number_is_never_read_in_part(sbml, refusal, number):
    assert "is not a number" in str(refusal(edited(sbml.decay(), "<ci> k </ci>", number)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<times/>", "<times><ci>B</ci></times>"),
        ("<times/>", "<times/>2"),
        ("</apply>", "</apply><ci>B</ci>"),
        ("</math>", '</math><math xmlns="http://www.w3.org/1998/Math/MathML"><ci>B</ci></math>'),
        ("<ci> k </ci>", "<piecewise><piece><ci>k</ci></piece><otherwise><ci>B</ci></otherwise></piecewise>"),
    ],
)
def test_misplaced_mathml_is_not_passed_over(sbml, refusal, old, new):
    assert "cannot hold" in str(refusal(edited(sbml.decay(), old, new)))


@pytest.mark.parametrize(
    "formula",
    [
        "<apply><minus/>" * 20_000 + "<ci>k</ci>" + "</apply>" * 20_000,
        "<apply><plus/>" + "<ci>k</ci>" * 20_000 + "</apply>",
        "<ci " + " ".join(f'a{index}="1"' for index in range(200)) + ">k</ci>",
    ],
    ids=["deep", "wide", "attributes"],
)
def test_nesting_and_width_are_limited(sbml, refusal, formula):
    assert refusal(edited(sbml.decay(), "<ci> k </ci>", formula)).code is Code.OVER_LIMIT


def test_a_long_sum_is_read(sbml):
    path = edited(sbml.decay(), "<ci> k </ci>", "<apply><plus/>" + "<ci>k</ci>" * 2000 + "</apply>")
    assert str(calibrate.load_model(path).definitions["decay"]) == "2000*A*c*k"


@pytest.mark.parametrize("limit", ["LARGEST_FILE_BYTES", "MOST_ELEMENTS"])
def test_size_is_limited(sbml, refusal, monkeypatch, limit):
    monkeypatch.setattr(screening, limit, 10)
    assert refusal(sbml.decay()).code is Code.OVER_LIMIT
