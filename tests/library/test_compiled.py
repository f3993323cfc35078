import shutil
import sys

import pytest
from project import ROOT, run

PROGRAM = """
import sys
sys.path.insert(0, ".")
import mvdensity as mv
print(mv.simulate(mv.models.linear(), 3, horizon=1, steps=2).tolist())
print("numba.np.arraymath" in sys.modules)
"""


@pytest.fixture
def simulate(tmp_path):
    """With a copy of the library. Gives the particles, and whether numba had to compile."""
    shutil.copytree(
        ROOT / "src/mvdensity", tmp_path / "mvdensity", ignore=lambda *_: ["__pycache__"]
    )

    def simulate(cache):
        variables = {"NUMBA_CACHE_DIR": str(cache), "XDG_CACHE_HOME": str(cache)}
        particles, compiled = run(
            [sys.executable, "-c", PROGRAM], tmp_path, **variables
        ).splitlines()
        return particles, compiled == "True"

    return simulate


def test_no_cache_folder_can_be_written(simulate, tmp_path):
    """A file in the way of each folder stops root too."""
    (tmp_path / "file").touch()
    (tmp_path / "mvdensity/fast/__pycache__").touch()
    assert simulate(tmp_path / "file/cache") == simulate(tmp_path / "cache")


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda data: data[:20]),
        ("nbc", lambda data: data[:1000] + bytes(2000) + data[3000:]),  # still a valid pickle
    ],
)
def test_a_damaged_cache_is_replaced(simulate, tmp_path, suffix, damage):
    particles, _ = simulate(tmp_path / "cache")
    (file,) = tmp_path.glob(f"cache/*/noise.*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert simulate(tmp_path / "cache") == (particles, True)
    assert simulate(tmp_path / "cache") == (particles, False)
