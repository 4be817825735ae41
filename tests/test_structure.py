"""The packages keep their order, and the docs keep up with the code."""

import ast
import inspect
import re
from dataclasses import fields, is_dataclass
from graphlib import TopologicalSorter
from pathlib import Path
from typing import get_args

import pytest
from typer.main import get_command

import calibrate
from calibrate.cli.app import app
from calibrate.model.schema import ModelFile
from calibrate.storage.toml import Section
from calibrate.study.likelihoods import LIKELIHOODS
from calibrate.study.schema import Source, StudyFile
from calibrate.tables import READING_OPTIONS

ROOT = Path(__file__).parent.parent
DOCS = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", *DOCS]

PACKAGE = ROOT / "calibrate"

# Each part may import only those before it, and so may each part of a package that is listed.
ORDER = {
    "": "version codes errors notices arrays autodiff implicit sparse datasets runtime storage tables model drafting "
    "engine analysis study inference forecasts projection decisions results report workflows __init__ cli __main__",
    "tables": "findings options cells formats time running checks line_lists gathering sums zeros table "
    "reading places chap __init__",
    "engine": "curves codegen ode stochastic __init__",
    "analysis": "system r0 equilibria sensitivity slips simulation results stages __init__",
    "inference": "density optimise mcmc chance slips estimates stochastic posterior __init__",
}


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts)


TREES = {name_of(path): ast.parse(path.read_text(encoding="utf-8")) for path in sorted(PACKAGE.rglob("*.py"))}


def imported(tree):
    """The modules of the package, wherever they are imported: in a function, or only for a type checker."""
    for node in ast.walk(tree):
        assert not getattr(node, "level", 0), "imports are absolute"
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            package, *parts = (prefix + alias.name).split(".")
            candidates = (
                ".".join(parts[:end] + rest) for end in range(len(parts), -1, -1) for rest in ([], ["__init__"])
            )
            if package == "calibrate":
                yield next(name for name in candidates if name in TREES)


IMPORTS = {name: set(imported(tree)) for name, tree in TREES.items()}


@pytest.mark.parametrize("package", ORDER)
def test_imports_point_only_backwards(package):
    order, prefix = ORDER[package].split(), package and f"{package}."
    parts = {name: name.removeprefix(prefix).split(".")[0] for name in TREES if name.startswith(prefix)}
    assert {*parts.values()} == {*order}, "give each part its place in ORDER and in docs/architecture.md"
    assert not [
        f"{name} imports {other}"
        for name in parts
        for other in IMPORTS[name] & parts.keys()
        if order.index(parts[other]) > order.index(parts[name])
    ]


def test_no_modules_import_each_other_in_a_circle():
    assert {*TopologicalSorter(IMPORTS).static_order()} == TREES.keys()


def test_the_algorithms_know_priors_but_no_study():
    algorithms = [name for name in TREES if name.startswith(("inference.optimise.", "inference.mcmc."))]
    used = {other for name in algorithms for other in IMPORTS[name]}
    assert {name for name in used if name.startswith(("study.", "inference.density.", "model.", "engine."))} == {
        "inference.density.protocols",
        "inference.density.transforms",
        "study.priors",
    }


def test_only_its_own_class_knows_a_likelihood_by_name():
    compared = {
        name
        for name, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare) and "likelihood" in ast.unparse(node)
        for part in ast.walk(node)
        if isinstance(part, ast.Constant) and part.value in LIKELIHOODS
    }
    assert not compared


def test_every_error_is_given_a_code():
    calls = [(name, node) for name, tree in TREES.items() for node in ast.walk(tree) if isinstance(node, ast.Call)]
    errors = [(name, call) for name, call in calls if ast.unparse(call.func) == "InputError"]
    assert errors and not [f"{name}, line {call.lineno}" for name, call in errors if len(call.args) < 2]


def test_every_code_is_used_and_has_one_row_in_the_manual():
    nodes = [node for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    assert {node.attr for node in nodes if ast.unparse(node.value) == "Code"} == {code.name for code in calibrate.Code}
    rows = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs" / "codes.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(rows) == sorted(calibrate.Code)


def test_the_architecture_lists_the_parts_in_their_order_and_names_only_files_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    table = page[page.index("## The parts") : page.index("## Where to find")]
    listed = re.findall(r"`(\w+)/?`", " ".join(re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)))
    assert listed == [part for part in ORDER[""].split() if not part.startswith("__")]
    files = re.findall(r"`([\w/]+\.py)`", page)
    assert files and not [name for name in files if not ((PACKAGE / name).exists() or (ROOT / name).exists())]


def section(value, title):
    """The names that a numpydoc section of the docstring describes, or None if there is no such section."""
    found = re.search(rf"^{title}\n-+\n(.*?)(?:\n\n|\Z)", inspect.getdoc(value), re.MULTILINE | re.DOTALL)
    return found and re.findall(r"\w+", " ".join(re.findall(r"^(\S[^:\n]*)", found[1], re.MULTILINE)))


PUBLIC = {name: getattr(calibrate, name) for name in calibrate.__all__}


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if inspect.isfunction(value)])
def test_help_gives_a_functions_arguments_its_result_and_an_example(name):
    signature = inspect.signature(PUBLIC[name])
    assert section(PUBLIC[name], "Parameters") == list(signature.parameters) and section(PUBLIC[name], "Examples")
    if (returned := signature.return_annotation) is not None:
        assert returned.__name__ in section(PUBLIC[name], "Returns")
        assert not returned.__module__.startswith("calibrate") or PUBLIC[returned.__name__] is returned


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if is_dataclass(value)])
def test_help_gives_a_results_attributes(name):
    described = section(PUBLIC[name], "Attributes")
    assert described and {*described} <= {*dir(PUBLIC[name]), *(each.name for each in fields(PUBLIC[name]))}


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
    packages = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert not [name for name in packages if not any((ROOT / "tests" / name).rglob("test_*.py"))]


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
