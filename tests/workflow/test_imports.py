"""The direction of imports within the workflow's package."""

import ast
import graphlib

import pytest

from mvdensity_workflow import PACKAGE

# Each part may import itself and those before it.
ORDER = ["config", "tables", "tracking", "readers", "user_code", "analyses", "studies", "plots"]
ORDER += ["verify", "jobs", "plan", "scheduling", "commands", "cli"]


def imports(path):
    """Whole dotted names, also of imports within functions and for type checking."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level  # a relative import would escape these tests
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): set(imports(path))
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def test_only_the_command_and_the_plan_lie_loose():
    assert {path.stem for path in PACKAGE.glob("*.py")} == {"__init__", "cli", "plan"}


@pytest.mark.parametrize("module", sorted(MODULES))
def test_imports_point_one_way(module):
    part = module.split(".")[1]
    names = [f"{name}.".split(".") for name in MODULES[module]]
    ours = {name[1] for name in names if name[0] == PACKAGE.name and not name[1].isupper()}
    assert ours <= set(ORDER[: ORDER.index(part) + 1])
    assert part == "scheduling" or not any(name[0].startswith("snakemake") for name in names)


def test_no_modules_import_each_other_in_a_circle():
    graph = {
        module: {other for other in MODULES for name in names if f"{name}.".startswith(f"{other}.")}
        for module, names in MODULES.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)
