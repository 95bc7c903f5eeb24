"""The source's shape. `lint-imports` checks the order of the layers; these tests look inside them."""

import ast
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp
import pytest

SOURCE = Path(__file__).parents[1] / "hydrouc"


def public_definitions():
    for path in SOURCE.rglob("*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ClassDef | ast.FunctionDef) and not node.name.startswith("_"):
                yield path, node


def test_no_modules_import_each_other_in_a_cycle_even_for_types_or_inside_a_function():
    graph = grimp.build_graph("hydrouc", cache_dir=None)
    # Modules read the version from the root package, which loads the API only on first use.
    graph.remove_import(importer="hydrouc", imported="hydrouc.api")
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "hydrouc.river.week" in imports["hydrouc.schedule.run"]
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as cycle:
        pytest.fail(" is imported by ".join(cycle.args[1]))


def test_no_public_class_name_means_two_things():
    names = Counter(node.name for _, node in public_definitions() if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_every_public_class_and_function_has_a_docstring():
    assert [
        (path.name, node.name) for path, node in public_definitions() if not ast.get_docstring(node)
    ] == []
