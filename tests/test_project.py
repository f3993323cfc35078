"""The packaging files agree, and the parts keep to their places."""

import ast
import re
import sys
import tomllib

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from project import ROOT

import mvdensity as mv


def test_pyproject_requirements_and_environment_are_in_step():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    assert all(re.fullmatch(r"==[\w.]+", str(pin.specifier)) for pin in pins)
    extras = project["optional-dependencies"]
    for wanted in map(Requirement, project["dependencies"] + extras["dev"] + extras["slurm"]):
        versions = [str(p.specifier)[2:] for p in pins if p.name == canonicalize_name(wanted.name)]
        assert versions, wanted
        assert all(version in wanted.specifier for version in versions), wanted
    for pin in pins:
        if "slurm" in pin.name:  # on Windows the plugin would keep Snakemake from starting
            assert pin.marker and not pin.marker.evaluate({"sys_platform": "win32"}), pin
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert conda[0] == "python" + project["requires-python"]
    assert conda[-1] == {"pip": [line for line in lines if not line.startswith("#")]}
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == mv.__version__


def test_the_library_imports_nothing_of_the_workflow():
    names = set()
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names |= {getattr(node, "module", a.name).split(".")[0] for a in node.names}
    allowed = {"mvdensity", "numpy", "scipy", "numba", "joblib", "threadpoolctl", "tqdm"}
    allowed |= {"matplotlib", "pandas"}
    assert names - sys.stdlib_module_names == allowed


def test_each_rule_is_identified_by_the_code_of_its_own_script():
    rules = "".join(path.read_text() for path in (ROOT / "workflow/rules").glob("*.smk"))
    scripts = re.findall(r'"../scripts/(\w+).py"', rules)
    assert re.findall(r'recipe=\w+\("(\w+)"\)', rules) == scripts
    assert set(scripts) == {path.stem for path in (ROOT / "workflow/scripts").glob("*.py")}
