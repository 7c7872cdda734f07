"""Imports run one way, counting those inside functions and those for type checking."""

import ast
import re

import networkx as nx
import pytest
from helpers import ROOT

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "emu").rglob("*.py")
}


def imports():
    for module, path in MODULES.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for name in (
                [each.name for each in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else ()
            ):
                home = getattr(node, "module", name)
                if home in MODULES:
                    yield module, f"{home}.{name}" if f"{home}.{name}" in MODULES else home


@pytest.mark.parametrize("depth", [2, 3, 9], ids=["packages", "subpackages", "modules"])
def test_there_is_no_cycle(depth):
    graph = nx.DiGraph([tuple(".".join(name.split(".")[:depth]) for name in pair) for pair in imports()])
    assert [cycle for cycle in nx.strongly_connected_components(graph) if len(cycle) > 1] == []


def test_a_package_imports_only_from_those_above_it_in_the_docs():
    order = re.findall(
        r"^\| `(\w+)` \|", (ROOT / "docs/development.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    assert set(order) == {path.parent.name for path in (ROOT / "emu").glob("*/__init__.py")}
    places = {f"emu.{name}": place for place, name in enumerate(order)}
    for pair in imports():
        importer, imported = (places.get(".".join(name.split(".")[:2])) for name in pair)
        assert importer is None or imported is None or imported <= importer, pair
