"""The direction of imports, and what every public name must document."""

import ast
import graphlib
import inspect
import pydoc
import sys
from pathlib import Path

import pytest

import mvdensity as mv

PACKAGE = Path(mv.__file__).parent
# Each part may import itself and these.
ALLOWED = {
    "core": set(),
    "models": {"core"},
    "messages": {"core"},
    "results": {"core"},
    "streams": {"core"},
    "fast": {"core", "messages"},
    "terms": {"core", "fast"},
    "stepping": {"core", "streams", "fast", "terms"},
    "diagnostics": {"core", "messages", "fast"},
    "adaptive": {"core", "messages", "results", "fast", "stepping"},
    "reference": {"core", "fast", "diagnostics"},
    "public": {"core", "messages", "results", "fast", "terms", "stepping", "diagnostics"},
}
ALLOWED["band"] = ALLOWED["public"] | {"adaptive", "reference"}


def imports(path):
    """Whole dotted names, also of imports within functions."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)


MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): set(imports(path))
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


@pytest.mark.parametrize("module", sorted(MODULES))
def test_imports_point_towards_the_core(module):
    part, names = module.split(".")[1], [f"{name}.".split(".") for name in MODULES[module]]
    ours = {name[1] for name in names if name[0] == "mvdensity"}
    others = {name[0] for name in names} - {"mvdensity", *sys.stdlib_module_names}
    assert ours <= ALLOWED[part] | {part}
    assert "" not in others  # a relative import would escape this test
    assert part != "core" or others <= {"numpy", "scipy"}
    assert module == "mvdensity.fast.compiled" or "numba" not in others


def test_no_modules_import_each_other_in_a_circle():
    graph = {
        module: {other for other in MODULES for name in names if f"{name}.".startswith(f"{other}.")}
        for module, names in MODULES.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


PUBLIC = [getattr(mv, name) for name in mv.__all__ if name not in ("models", "ModelError")]
PUBLIC += [getattr(mv.models, name) for name in mv.models.__all__]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_a_public_name_documents_each_argument_and_has_an_example(public):
    text, signature = inspect.getdoc(public), inspect.signature(public)
    section = text.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    heads = [line.partition(" :")[0] for line in section.splitlines() if line[0] != " "]
    assert ", ".join(heads).split(", ") == list(signature.parameters)
    assert "Examples\n--------\n" in text
    assert inspect.isclass(public) or "Returns\n-------\n" in text
    assert len(str(signature)) < 250


def test_the_help_of_model_shows_the_equation_and_the_methods_of_mu():
    text = pydoc.render_doc(mv.Model)
    names = [name for name in dir(mv.Measure) if not name.startswith("_")]
    methods = [f"{name}(" if callable(getattr(mv.Measure, name)) else name for name in names]
    assert [
        part for part in ("Itô", "dX_t", *(f"mu.{m}" for m in methods)) if part not in text
    ] == []
