"""The packages keep their order, and the docs keep up with the code."""

import ast
import inspect
import re
from pathlib import Path
from typing import get_args

import pytest
from typer.main import get_command

import calibrate
from calibrate.cli.app import app
from calibrate.documents import Section
from calibrate.model.schema import ModelFile
from calibrate.study.schema import Source, StudyFile
from calibrate.tables import READING_OPTIONS

ROOT = Path(__file__).parent.parent
DOCS = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", *DOCS]

# What each part stands on directly. It may import those, and whatever they may import.
FOUNDATIONS = {
    "version": [],
    "errors": [],
    "progress": [],
    "threads": ["errors"],
    "files": ["errors", "version"],
    "documents": ["files"],
    "datasets": ["errors"],
    "ownership": ["files"],
    "folders": ["ownership"],
    "resuming": ["folders"],
    "quiet": [],
    "workers": ["threads", "quiet", "progress", "version"],
    "display": [],
    "model": ["documents", "display"],
    "engine": ["model"],
    "analysis": ["model"],
    "tables": ["documents"],
    "study": ["tables", "datasets", "engine"],  # a study holds its model, and gives the engine curves
    "inference": ["study", "analysis", "workers"],
    "forecasts": ["inference"],
    "scenarios": ["inference", "resuming"],
    "report": ["scenarios", "forecasts"],
    "saving": ["report"],
    "workflow": ["saving"],
    "planning": ["saving"],
    "comparison": ["workflow"],
    "places": ["workflow"],
    "chap": ["places"],
    "cli": ["comparison", "planning", "chap"],
    "__init__": ["comparison", "planning", "places"],
    "__main__": ["cli"],
}


def allowed(part):
    return {part}.union(*map(allowed, FOUNDATIONS[part]))


def imported(node):
    """Dotted names, from inside functions too, but not those that only a type checker sees."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "imports are absolute"
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    for_types = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    for child in node.orelse if for_types else ast.iter_child_nodes(node):
        yield from imported(child)


def test_imports_point_only_backwards():
    wrong = []
    for path in (ROOT / "calibrate").rglob("*.py"):
        part = path.relative_to(ROOT).parts[1].removesuffix(".py")
        assert part in FOUNDATIONS, f"give {part} its place in FOUNDATIONS and in docs/architecture.md"
        for name in imported(ast.parse(path.read_text(encoding="utf-8"))):
            package, target, *_ = [*name.split("."), "__init__"]
            if package == "calibrate" and target not in allowed(part):
                wrong.append(f"{path.relative_to(ROOT)} imports {name}")
    assert not wrong


def words_in_code(pages):
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    return set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))))


def keys(kind):
    if isinstance(kind, type) and issubclass(kind, Section):
        for name, field in kind.model_fields.items():
            yield field.alias or name
            yield from keys(field.annotation)
    for inner in get_args(kind):
        yield from keys(inner)


@pytest.mark.parametrize("schema", [ModelFile, StudyFile])
def test_every_key_of_a_file_is_documented(schema):
    assert not set(keys(schema)) - words_in_code(DOCS)


@pytest.mark.parametrize("name", calibrate.__all__)
def test_every_public_name_and_its_arguments_are_documented(name):
    value = getattr(calibrate, name)
    arguments = inspect.signature(value).parameters.values() if inspect.isfunction(value) else []
    named = {each.name for each in arguments if each.kind != each.VAR_KEYWORD}
    assert not {name, *named} - words_in_code([ROOT / "docs" / "api.md"])


def test_every_command_and_flag_is_documented():
    commands, text = get_command(app).commands, "".join(page.read_text(encoding="utf-8") for page in DOCS)
    assert not commands.keys() - words_in_code([ROOT / "docs" / "commands.md"])
    flags = [[*each.opts, *each.secondary_opts] for command in commands.values() for each in command.params]
    assert not [names for names in flags if names[0].startswith("--") and not any(name in text for name in names)]


def test_examples_and_the_manual_use_only_the_public_names():
    files = [*PAGES, *(ROOT / "examples").rglob("*.py")]
    assert not [
        file.name for file in files if re.search(r"(from|import) calibrate\.", file.read_text(encoding="utf-8"))
    ]


def test_a_study_has_every_reading_option():
    assert set(READING_OPTIONS) <= Source.model_fields.keys()


def test_each_package_has_its_folder_of_tests():
    packages = {path.parent.name for path in (ROOT / "calibrate").glob("*/__init__.py")}
    assert not packages - {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}


def test_the_citation_is_of_this_version():
    assert f"\nversion: {calibrate.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def links(page):
    return re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page))


def test_links_between_pages_resolve():
    broken = []
    for page in PAGES:
        for link in links(page):
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken


def test_the_readme_links_to_every_page():
    assert not {f"docs/{page.name}" for page in DOCS} - set(links(ROOT / "README.md"))
