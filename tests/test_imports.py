"""A package uses another only through its __init__. `make lint` holds the direction of imports."""

import ast
from collections import Counter
from importlib.util import resolve_name

import pytest
from support import ROOT

FILES = [path for top in ("deblendops", "solvers") for path in (ROOT / top).rglob("*.py")]
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts) for path in FILES}


def trespasses(source, package):
    """The modules that `source` imports from inside a package that it is no part of."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    homes = {name: name.rpartition(".")[0] for name in names if name in MODULES}
    return [name for name, home in homes.items() if not f"{package}.".startswith(f"{home}.")]


def test_no_package_reaches_into_another():
    found = {
        path: trespasses(path.read_text("utf-8"), ".".join(path.parent.relative_to(ROOT).parts))
        for path in FILES
    }
    assert not any(found.values()), {name: bad for name, bad in found.items() if bad}


@pytest.mark.parametrize(
    "line", ["from ..logs import _table", "from ..logs._table import x", "import solvers._misfit"]
)
def test_reaching_in_is_seen(line):
    assert trespasses(line, "deblendops.survey.runs")


def test_no_class_name_is_used_twice():
    trees = (ast.parse(path.read_text("utf-8")) for path in FILES)
    classes = (node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []
