"""The pages' examples, followed in order as a reader would follow them; and their links and names.

| block | is |
|---|---|
| `toml`, `csv` after "`NAME`:" | a file to save; or to add to, after "the end of `NAME`:" |
| `diff` after "`NAME`:" | lines of that file to replace |
| `sh` | commands, which succeed unless the next block quotes an error. `.ci/run` covers installing |
| `text` | lines of the last command's output, or of the file "`NAME`:". `...` stands for lines left out |
| `python` | code to run, which leaves a `result` |
"""

import ast
import builtins
import contextlib
import io
import os
import re
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

import openpyxl
import pytest

from hydrouc.cli import main

CHECKOUT = Path(__file__).parents[1]
DOCS = CHECKOUT / "docs"
PAGES = sorted({CHECKOUT / "README.md", *CHECKOUT.glob("*/README.md"), *DOCS.rglob("*.md")})
SOURCES = sorted(CHECKOUT.glob("hydrouc/**/*.py"))


@dataclass(frozen=True)
class Block:
    kind: str
    text: str
    file: str | None
    is_added: bool


def page(name):
    return (CHECKOUT / name).read_text(encoding="utf-8")


def blocks(name):
    pattern = r"(?:(the\send\sof\s)?`([^`\s]+)`:\n\n)?^```(\w+)\n(.*?)^```$"
    found = re.findall(pattern, page(name), re.DOTALL | re.MULTILINE)
    assert 2 * len(found) == page(name).count("```")
    return [Block(kind, text, file or None, bool(added)) for added, file, kind, text in found]


def save(block):
    path = Path(block.file)
    if block.kind == "diff":
        assert re.fullmatch(r"(-.*\n\+.*\n)+", block.text)
        for old, new in re.findall(r"-(.*)\n\+(.*)\n", block.text):
            assert path.read_text("utf-8").count(old) == 1
            path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    else:
        path.write_text((path.read_text("utf-8") if block.is_added else "") + block.text, "utf-8")


def run(line, status):
    output = io.StringIO()
    match shlex.split(line, comments=True):
        case ["hydrouc", *arguments]:
            with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
                assert main(arguments) == status, f"{line}\n{output.getvalue()}"
        case ["mkdir", folder]:
            Path(folder).mkdir()
        case ["cd", folder]:
            os.chdir(folder)
        case _:
            assert ".venv" in line, f"this test cannot run {line!r}"
    return output.getvalue()


def assert_quoted(quote, output):
    """In order, and however the page wraps them."""
    rest = " ".join(output.split())
    for line in quote.splitlines():
        if line.strip() not in ("", "..."):
            found = re.search(rf"(?<!\w){re.escape(' '.join(line.split()))}(?!\w)", rest)
            assert found, f"the page quotes {line!r}, which is not in:\n{output}"
            rest = rest[found.end() :]


def follow(name):
    """Returns the commands that ran."""
    steps, commands, output = blocks(name), [], ""
    for block, after in zip(steps, [*steps[1:], None], strict=True):
        if block.kind == "sh":
            fails = after is not None and after.kind == "text" and after.text.startswith("Error:")
            for line in block.text.splitlines():
                output = run(line, 2 if fails else 0)
                commands += line.split()[1:2] if line.startswith("hydrouc ") else []
        elif block.kind == "text":
            assert_quoted(block.text, Path(block.file).read_text("utf-8") if block.file else output)
        elif block.kind not in ("python", "bat"):
            save(block)
    return commands


@pytest.fixture(scope="module", autouse=True)
def _no_tables_yet(tmp_path_factory):
    """The pages quote how many tables are built and reused."""
    with pytest.MonkeyPatch.context() as patch:
        cache = str(tmp_path_factory.mktemp("cache"))
        patch.setenv("XDG_CACHE_HOME", cache)
        patch.setenv("WIN_PD_OVERRIDE_LOCAL_APPDATA", cache)
        yield


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    """The reader's folder at the tutorial's end."""
    clone = tmp_path_factory.mktemp("reader") / "clone"
    clone.mkdir()
    with contextlib.chdir(clone):
        assert follow("docs/tutorial/your-river.md") == [
            "validate",
            "validate",
            "schedule",
            "check",
            "init",
            "validate",
            "validate",
            "schedule",
            "validate",
        ]
        return Path.cwd()


@pytest.fixture
def _after_the_tutorial(tutorial, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(tutorial, tmp_path / tutorial.name))


def test_the_tutorial_shows_the_workbook_as_it_is(tutorial):
    book = openpyxl.load_workbook(tutorial / "out/schedule.xlsx")
    assert set(re.findall(r"sheet `(\w+)`", page("docs/tutorial/your-river.md"))) == {"Falls", "Orders"}
    assert "Orders" in book
    headers, *rows = book["Falls"].iter_rows(min_row=4, values_only=True)
    first, second, flow, level = map(headers.index, ("G1", "G2", "Turbined", "Level at end (m)"))
    written = [
        f"| {row[0]:%H:%M} | {row[first]:.1f} | {row[second]:.1f} |".replace(" 0.0 ", " - ")
        + f" {row[flow]:.1f} | {row[level]:.2f} |"
        for row in rows
    ]
    shown = re.findall(r"^\| \d\d:\d\d .*", page("docs/tutorial/your-river.md"), re.MULTILINE)
    assert shown and set(shown) <= set(written)


@pytest.mark.slow
@pytest.mark.usefixtures("_after_the_tutorial")
@pytest.mark.parametrize(("start", "end", "hours"), [("03-23", "03-30", 167), ("10-19", "10-26", 169)])
@pytest.mark.parametrize("step_hours", [1, 0.25])
def test_the_tutorials_exports_are_scheduled_across_both_clock_changes(start, end, hours, step_hours):
    week = Path("exports.toml")
    keys = week.read_text("utf-8").replace("10-19", start).replace("10-26", end)
    week.write_text(keys.replace("0.25", str(step_hours)), "utf-8")
    run("hydrouc schedule exports.toml --out both", 0)
    assert "No violations" in run("hydrouc check exports.toml both", 0)
    assert len(Path("both/plants.csv").read_text("utf-8").splitlines()) == 1 + hours / step_hours


def test_the_tutorial_names_parts_that_the_report_has(tutorial):
    report = (tutorial / "out/report.html").read_text("utf-8")
    parts = re.findall(r"^\| \*\*(.*?)\*\*", page("docs/tutorial/your-river.md"), re.MULTILINE)
    assert parts and [part for part in parts if part not in report] == []


@pytest.mark.usefixtures("_after_the_tutorial")
def test_the_guide_to_daily_work_goes_on_from_the_tutorial():
    assert {"tables", "schedule", "check"} <= set(follow("docs/guides/daily-work.md"))
    assert "end_state.toml" in run("hydrouc schedule next.toml --out new", 2)


def test_the_guide_to_records_needs_no_other_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow("docs/guides/records.md") == ["init", "validate", "calibrate", "compare"]
    assert Path("past/report.html").is_file()


@pytest.mark.usefixtures("_after_the_tutorial")
@pytest.mark.parametrize("name", ["README.md", "docs/reference/python.md"])
def test_the_python_examples_run_on_the_files_of_the_tutorial(name):
    (example,) = [block.text for block in blocks(name) if block.kind == "python"]
    names = {}
    exec(example, names)
    assert f"Objective  {names['result'].objective:,.1f}" in page("docs/tutorial/your-river.md")


def test_the_commands_of_the_readme(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow("README.md") == ["init", "validate", "schedule", "check"]
    named = re.findall(r"\b\w+\.(?:xlsx|html|csv|json)\b", page("README.md"))
    assert named and set(named) <= {path.name for path in Path("out").iterdir()}


def test_the_index_lists_every_page():
    listed = {(DOCS / target).resolve() for target, _ in links(DOCS / "README.md")}
    assert [path for path in DOCS.glob("*/*.md") if path.resolve() not in listed] == []
    assert [path.name for path in DOCS.glob("*.md")] == ["README.md"]


def links(path):
    """Return the file and the anchor of each link within the repository; either may be empty."""
    return re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page(path))


def prose(path):
    return re.sub(r"^```.*?^```$", "", page(path), flags=re.DOTALL | re.MULTILINE)


def anchors(path):
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_links_lead_to_files_and_headings_that_exist():
    broken = []
    for path in PAGES:
        for target, anchor in links(path):
            file = path.parent / (target or path.name)
            if not file.exists() or (anchor and anchors(file).count(anchor) != 1):
                broken.append(f"{path.relative_to(CHECKOUT)}: {target}#{anchor}")
    assert broken == []


def test_the_paths_that_pages_and_source_cite_exist():
    cited = r"(?<![\w/.])(?:hydrouc|tests|benchmarks|docs)/[\w/-]*(?:\.[a-z]+)?"
    missing = [
        f"{path.relative_to(CHECKOUT)}: {target}"
        for path in [*PAGES, *SOURCES]
        for target in re.findall(cited, page(path))
        if not (CHECKOUT / target).exists()
    ]
    assert missing == []


def defined_names(tree):
    """Return the names that the code defines, and its strings, which name keys and a model's variables."""
    names = set()
    for node in ast.walk(tree):
        match node:
            case (
                ast.ClassDef(name=name)
                | ast.FunctionDef(name=name)
                | ast.arg(arg=name)
                | ast.Name(id=name, ctx=ast.Store())
                | ast.Attribute(attr=name, ctx=ast.Store())
                | ast.Constant(value=str(name))
            ):
                names.add(name)
    return names


@pytest.fixture(scope="module")
def source_names():
    """Every name of the source: alone, and after its module or its class and a dot."""
    names = {"hydrouc", *dir(builtins)}
    for path in SOURCES:
        tree = ast.parse(page(path))
        module = path.parent.name if path.stem == "__init__" else path.stem
        classes = [(node.name, node) for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
        for owner, node in [(module, tree), *classes]:
            own = defined_names(node)
            names |= {owner, *own, *(f"{owner}.{name}" for name in own)}
    return names


@pytest.mark.parametrize(
    "name", ["explanation/formulation.md", "development/architecture.md", "development/extending.md"]
)
def test_the_code_that_a_page_names_exists(name, source_names):
    """Names and paths in backticks, and the names with an underscore in formulas."""
    folders = ("hydrouc", "tests", "docs", "benchmarks", "plants", "dp_tables")
    paths = [*CHECKOUT.iterdir(), *(path for folder in folders for path in (CHECKOUT / folder).rglob("*"))]

    def exists(text):
        if "/" in text or text.endswith((".py", ".md", ".toml")):
            return any(path.match(text) for path in paths)
        if text[0].isupper():
            return text in source_names
        return all(part in source_names for part in text.split("."))

    quoted = re.findall(r"`([A-Za-z_][\w./*]*)(?:\([^`]*\))?`", prose(DOCS / name))
    formulas = "".join(block.text for block in blocks(DOCS / name) if block.kind == "text")
    assert [text for text in (*quoted, *re.findall(r"\w+_\w+", formulas)) if not exists(text)] == []
