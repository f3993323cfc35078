"""Files in the style of samplers and simulators: one sample is read, and several are not."""

import gzip

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from mvdensity_workflow.readers import lines
from mvdensity_workflow.readers.particles import read_particles

X = np.random.default_rng(2).standard_normal((100, 3)).round(5)


def rows(values, between=" ", first=None):
    """With an index that starts at `first`, if that is given."""
    table = np.reshape(values, (len(values), -1)).tolist()
    if first is not None:
        table = [[first + i, *row] for i, row in enumerate(table)]
    return "".join(between.join(map(str, row)) + "\n" for row in table)


def dump(values, step=0, count=None):
    """A frame as LAMMPS writes it."""
    return (
        f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{count or len(values)}\n"
        + "ITEM: BOX BOUNDS pp pp pp\n"
        + "-6.0 6.0\n" * 3
        + "ITEM: ATOMS id x y z\n"
        + rows(values, first=1)
    )


def xyz(values, step=0):
    return f"{len(values)}\nAtoms. Timestep: {step}\n" + rows([["Ar", *row] for row in values])


def octave(name, values):
    about = f"# name: {name}\n# type: matrix\n# rows: {len(values)}\n# columns: 1\n"
    return about + rows(values) + "\n\n"


PLUMED = "#! FIELDS time phi\n#! SET min_phi -pi\n#! SET max_phi pi\n"
COLVAR = rows(np.c_[np.arange(100) / 2, X[:, 0]])


@pytest.fixture
def read(tmp_path):
    def read(data, columns=None, **masses):
        (tmp_path / "file").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_particles(tmp_path / "file", columns, **masses)

    return read


READ = {
    "spaces and tabs": ("".join(f"4  502.5\t{x}\t{y}\t\n" for x, y, _ in X), ["3", "4"], 2),
    "a vector between tabs": ("at\tx\n" + "".join(f"1 2\t{x}\n" for x in X[:, 0]), ["x"], 1),
    "a frame": (dump(X, 5000), None, 3),
    "a frame, by name": (dump(X), ["x", "y"], 2),
    "xyz": (xyz(X), None, 3),
    "a word before the names": ("#! FIELDS time phi\n" + COLVAR, None, 1),
    "settings below the names": (PLUMED + COLVAR, ["phi"], 1),
    "a word before commas": ("# columns: x,y,z\n" + rows(X, ","), ["x", "y"], 2),
    "an equals sign": ('VARIABLES = "x" "y" "z"\n' + rows(X), ["x"], 1),
    "a per cent sign": ("% x y z\n" + rows(X), ["x"], 1),
    "an empty line below the names": ("# x y z\n#\n\n" + rows(X), ["x"], 1),
    "units below the names": ("x,y,z\nmm,mm,s\n" + rows(X, ","), ["x"], 1),
    "units beside the names": ("x (mm) y (mm) z (s)\n" + rows(X), ["x (mm)"], 1),
    "a sentence": ("# samples with equal weights\n" + rows(X), None, 3),
    "a number in a comment": ("# seed 1\n" + rows(X[:, :2]), ["1"], 1),
    "settings with numbers": ("ply\nformat ascii 1.0\nend_header\n" + rows(X), None, 3),
    "comments around the header": ("# a = 1\nx,y,z\n# b c d\n" + rows(X, ",") + "# e", ["x"], 1),
    "one variable": ("# Created by Octave\n" + octave("x", X[:, 0]), None, 1),
    "a count above the header": ("100 2\nx y\n" + rows(X[:, :2]), None, 2),
    "decimal commas beside words": (rows([["a", x] for x in X[:, 0]]).replace(".", ","), None, 1),
    "quotes in comments": (f'# a "b\n{rows(X[:50])}# c"\n{rows(X[50:])}', None, 3),
}


@pytest.mark.parametrize("name", READ)
def test_one_sample_is_read(read, name):
    text, columns, d = READ[name]
    np.testing.assert_array_equal(read(text, columns).points, X[:, :d])


REPEATS = "is like line .* several blocks, such as frames"
LONG = np.random.default_rng(3).standard_normal(2500).round(4)  # past the first lines
REFUSED = {
    "frames": (dump(X) + dump(X, 100), ["x"], f"line 110, 'ITEM: TIMESTEP', {REPEATS}"),
    "tiny frames": (dump(X[:4]) * 300, None, REPEATS),
    "xyz frames": (xyz(X) + xyz(X, 100), None, f"line 104, .*{REPEATS}"),
    "a cut frame": (dump(X, count=120), None, "count of 120 rows, but 100 follow"),
    "variables of one law": (octave("x", X[:, 0]) + octave("v", X[:, 1]), None, REPEATS),
    "times in comments": (f"# t = 0.5\n{rows(X)}# t = 1e1\n{rows(X)}", None, REPEATS),
    "a restart": (PLUMED + COLVAR + PLUMED + COLVAR, ["phi"], REPEATS),
    "a second header": (("x,y,z\n" + rows(X, ",")) * 2, None, REPEATS),
    "tables of two shapes": (rows(X[:30, 0]) + "x y z\n" + rows(X), None, "line 1 .*another block"),
    "empty lines": (rows(X) + "\n" + rows(X + 3), None, "block from line 102 on has another law"),
    "comments": (f"# x\n{rows(LONG)}# v\n{rows(3 * LONG)}", None, "line 2503 on has another law"),
    "the middle one": ("\n".join(map(rows, [X, X + 3, X])), None, "line 102 on has another law"),
    "stacked variables": (
        rows(LONG, first=1001) + rows(LONG + 1, first=1001),
        ["2"],
        "index in column 1 restarts at line 2501.*another law",
    ),
    "stacked and alike": (rows(LONG, first=1) * 2, None, "restarts at line 2501.*To pool them"),
    "stacked and short": (rows(X[:, 0], first=1) * 2, None, "restarts as over several chains"),
    "a long table": (
        "id,x\n" + rows(X[:, 0], ",", 0) + rows(X[:, 1] + 3, ",", 0),
        None,
        r"\('id'\) restarts at line 102",
    ),
    "prose after the names": ("# x y z in metres\n" + rows(X), ["z"], "no column 'z'"),
    "a name too many": ("# x y z\n" + rows(X[:, :2]), ["y"], "no column 'y'"),
    "a field too many": ("# id,x,y\n" + rows(X[:, :2], ","), ["x"], "no column 'x'"),
    "a range": ("1.25\n1.5-200\n", None, "line 2.*not a finite number"),
    "HDF5": (b"\x89HDF\r\n\x1a\n" + bytes(500), None, "an HDF5 .*h5py.*numpy.save"),
    "packed R data": (gzip.compress(b"X\n\0\0\0\3"), None, "an R data file"),
    "zeros like UTF-16": (b"\1\0\2\0" * 100, None, "not text"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_several_samples_and_foreign_formats_are_refused_by_cause(read, name):
    text, columns, message = REFUSED[name]
    with pytest.raises(ValueError, match=message):
        read(text, columns)


def test_an_index_that_restarts_is_watched_in_every_format(read):
    frame = pd.DataFrame({"id": np.tile(np.arange(100), 2), "x": np.r_[X[:, 0], X[:, 1] + 3]})
    with pytest.raises(ValueError, match="restarts at row 101"):
        read(frame.to_parquet(), ["x"])


def test_chains_of_one_law_are_pooled_with_a_note(read, rng):
    chains = rng.standard_normal((4, 300))
    result = read("draw,x\n" + "".join(rows(chain, ",", 1) for chain in chains))
    np.testing.assert_array_equal(result.points[:, 0], chains.ravel())
    assert "restarts at line 302; the blocks were pooled" in " ".join(result.notes)


@pytest.mark.parametrize("kind", ["sorted", "slow chain", "grid"])
def test_one_sample_may_be_interrupted(read, rng, kind):
    """As independent rows, the first two would be refused."""
    values = {
        "sorted": np.sort(rng.standard_normal(3000)),
        "slow chain": lfilter([1], [1, -0.99], rng.standard_normal(3000)),
        "grid": np.arange(3).repeat(1000) + 0.5,
    }[kind]
    text = "# a remark\n".join(rows(part) for part in np.split(values, 3))
    np.testing.assert_array_equal(read(text).points[:, 0], values)


def test_fortran_leaves_the_letter_out_of_a_long_exponent(read):
    result = read("2.664479-147 1.5\n-0.25+100 0.5\n1.0D-02 2.5\n")
    assert result.points[:, 0].tolist() == [2.664479e-147, -0.25e100, 0.01]


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_line_break_between_quotes_parts_nothing(read, monkeypatch, ending):
    monkeypatch.setattr(lines, "BLOCK_CHARACTERS", 1001)
    frame = pd.DataFrame({"remark": 'a "b",\n\n# 5;1', "x": np.r_[LONG[:-1], np.nan]})
    result = read(frame[:-1].to_csv(lineterminator=ending))
    np.testing.assert_array_equal(result.points[:, 0], LONG[:-1])
    with pytest.raises(ValueError, match=f"line {2 + 3 * 2499}, column 3: is empty"):
        read(frame.to_csv(lineterminator=ending))


def test_counts_are_read_beside_weights(read):
    result = read("n,x,w\n3,0.5,0.25\n0,1.5,2\n", counts="n", weights="w")
    assert result.points.tolist() == [[0.5], [1.5]]
    assert result.counts.tolist() == [3, 0]
    assert result.weights.tolist() == [0.25, 2]


@pytest.mark.parametrize(
    ("last", "message"),
    [("2.5", "line 3.*no whole number"), ("-1", "line 3.*negative count"), ("0", "are all 0")],
)
def test_bad_counts_are_refused(read, last, message):
    with pytest.raises(ValueError, match=message):
        read(f"x,n\n0.5,0\n1.5,{last}\n", counts="n")


@pytest.mark.parametrize(("last", "has_hint"), [("7", True), ("1", False), ("7.5", False)])
def test_whole_weights_get_a_hint(read, last, has_hint):
    result = read(f"x,n\n0.5,1\n1.5,{last}\n", weights="n")
    assert ("--counts" in " ".join(result.notes)) == has_hint


@pytest.mark.parametrize("cells", [np.arange(20, 60), np.arange(40) / 4])
def test_a_histogram_without_its_option_is_refused_with_that_option(read, rng, cells):
    text = "age,count\n" + rows(np.c_[cells, rng.integers(5, 500, 40)], ",")
    with pytest.raises(ValueError, match=r"If column 2 .* name it with --counts"):
        read(text)


def test_counts_leave_the_question_of_weights_open(read):
    with pytest.raises(ValueError, match="may hold weights or a coordinate"):
        read("x,w,c\n" + rows(np.c_[X[:, 0], X[:, 1] ** 2, np.full(100, 2)], ","), counts="c")


def test_names_that_are_numbers_do_not_mix_with_positions(read):
    text = pd.DataFrame(X).to_csv()
    np.testing.assert_array_equal(read(text, ["1", "2"]).points, X[:, 1:])
    with pytest.raises(ValueError, match="2 is the name of a column, but 3 can only be a position"):
        read(text, ["2", "3"])


def test_any_of_many_blocks_is_compared_and_pooled_ones_get_a_note(read, rng):
    blocks = rng.standard_normal((40, 200))
    assert "40 blocks were pooled" in read("\n".join(map(rows, blocks))).notes[-1]
    blocks[rng.integers(1, 40)] += 5
    with pytest.raises(ValueError, match="another law"):
        read("\n".join(map(rows, blocks)))


def test_two_histograms_on_the_same_cells_are_not_pooled(read):
    cells = np.arange(40) / 4
    text = "# x n\n" + rows(np.c_[cells, np.arange(40)]) + "\n" + rows(np.c_[cells, 40 - 4 * cells])
    with pytest.raises(ValueError, match="another law"):
        read(text, counts="n")


def test_weights_that_are_left_out_get_their_option(read):
    notes = read("# weight a\n" + rows(np.c_[X[:, 0] ** 2, X[:, 1]]), ["a"]).notes
    assert any("holds weights, name it with --weights" in note for note in notes)
