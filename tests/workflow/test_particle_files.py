import bz2
import gzip
import io
import lzma
import os
import threading
import tracemalloc
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from project import run
from scipy import stats

from mvdensity.core import checks
from mvdensity_workflow.readers import arrays, lines, source
from mvdensity_workflow.readers.particles import read_particles

VALUES = np.array([[0.5, -1.25], [-0.0625, 3.0], [1234.5, 2e-3]])
TWO = "x,v\n0.5,-1.25\n-0.0625,3\n1234.5,2e-3\n"
ONE = "0.5\n-0.0625\n1234.5\n"
FRAME = pd.DataFrame(VALUES, columns=["x", "v"])
DATES = pd.date_range("2020-01-01", periods=3)
PAIRS = pd.MultiIndex.from_arrays([["a", "a", "b"], [0.5, 0.1, 0.7]])
MANY = pd.DataFrame(np.random.default_rng(0).standard_normal((60, 2)), columns=["x", "v"])
ROWS = MANY.to_csv(header=False, index=False)
COUNTS = np.random.default_rng(1).integers(40, 100, 60)


def saved(save, *unnamed, **named):
    file = io.BytesIO()
    save(file, *unnamed, **named)
    return file.getvalue()


def gzipped(data):
    """Without the time, as the bytes name a test, and all workers must collect the same names."""
    return gzip.compress(data, mtime=0)


def zipped(name, data, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        archive.writestr(zipfile.ZipInfo(name), data, method)
    return file.getvalue()


def beside(name, values, **options):
    return MANY.assign(**{name: values}).to_csv(index=False, **options)


def short(value):
    return repr(value)[:40]


NPY = saved(np.save, VALUES)
NPZ = saved(np.savez_compressed, VALUES)


@pytest.fixture
def read(tmp_path):
    def read(data, columns=None, weights=None, counts=None):
        (tmp_path / "file.csv").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_particles(tmp_path / "file.csv", columns, weights, counts)

    return read


@pytest.mark.parametrize(
    ("data", "d", "note"),
    [
        (ONE, 1, None),
        (ONE.encode("utf-8-sig"), 1, None),
        (ONE.replace(".", ","), 1, None),
        (ONE.replace("-", "−").replace("\n", "\r"), 1, None),
        ("position (µm)\n".encode("cp1252") + ONE.encode(), 1, "line 1"),
        ('My run\n""\nx\n' + ONE, 1, "line 1, a title"),
        (TWO, 2, "line 1 is the header"),
        (TWO[4:], 2, None),
        (TWO.encode("utf-16"), 2, "header"),
        (TWO.encode("utf-16-be"), 2, "header"),
        (TWO.replace("\n", "\r\n"), 2, "header"),
        (TWO.replace(",", ";").replace(".", ","), 2, "header"),
        (TWO.replace(",", "\t").replace(".", ","), 2, "header"),
        (TWO.replace(",", "  ").replace("e-", "D-"), 2, "header"),
        ("# " + TWO, 2, "1 comment line"),
        ("Run 3 at T = 1\n" + TWO, 2, "line 1, a title"),
        (TWO.replace("3\n", "3\n\n,\n", 1), 2, "2 empty line(s), the first at line 4"),
        (TWO.replace("\n", ",\n"), 2, "header"),
        (FRAME.to_csv(), 2, "column 1, an index"),
        (FRAME.set_axis([7, 2, 5]).to_csv(), 2, "an index"),
        (FRAME.to_csv(header=False), 2, "an index"),
        (FRAME.to_csv(quoting=1), 2, "an index"),
        (FRAME.to_csv(index_label=False), 2, "an index"),
        (pd.DataFrame(VALUES).to_csv(), 2, "an index"),
        (pd.Series(VALUES[:, 0]).to_csv(), 1, "an index"),
        (FRAME.set_axis([7, 2, 5]).to_parquet(), 2, "an index"),
        # count lines
        ("3\n" + ONE, 1, "skipped line 1, which counts the 3 rows"),
        ("3 1\n" + ONE, 1, "counts"),
        ("3\n" + TWO, 2, "counts"),
        ("3,2\n" + TWO[4:], 2, "counts"),
        ("3 2\n" + TWO, 2, "counts"),
        ("A long title\n3 2\n" + TWO[4:].replace(",", " "), 2, "counts"),
        ("3 2\n" + FRAME.to_csv(), 2, "counts"),
        # indexes
        (FRAME.set_axis([0.5, 0.1, 0.7]).to_csv(), 2, "an index"),
        (FRAME.set_axis([0.5, 0.1, 0.7]).to_csv(index_label=False), 2, "an index"),
        (FRAME.set_axis([0.5, 0.1, 0.7]).reset_index(names="Unnamed: 0").to_csv(), 2, "Unnamed"),
        (FRAME.set_axis(DATES).to_csv(header=False), 2, "text or dates"),
        (FRAME.set_axis(DATES - DATES[0]).to_csv(header=False), 2, "text or dates"),
        (FRAME.set_axis(DATES).to_csv(index_label="day"), 2, "text or dates"),
        (FRAME.set_axis(["a, b", 'c "d"', "e"]).to_csv(), 2, "an index"),
        (FRAME.set_axis(["a b", "c", "d"]).to_csv(sep=" ", index_label=False), 2, "an index"),
        (FRAME.set_axis([7, 2, 5]).to_csv(sep=" ", index_label=False), 2, "an index"),
        (FRAME.set_axis(PAIRS).to_csv(), 2, "column 2, an index"),
        (pd.DataFrame(VALUES, PAIRS).to_csv(), 2, "column 2, an index"),
        (pd.DataFrame(VALUES).to_csv(index_label="t"), 2, "an index"),
        ('"x" "v"\n"2.1" 0.5 -1.25\n"2" -0.0625 3\n"1" 1234.5 2e-3\n', 2, "an index"),
        (FRAME.assign(time=[0, 0.1, 0.2]).to_csv(index=False), 2, "'time'), which rises evenly"),
        (FRAME.assign(Chain=[2, 1, 2]).to_csv(index=False), 2, "a label"),
        (FRAME.assign(particle_id=[7, 2, 5]).to_csv(index=False), 2, "an index"),
        (FRAME.assign(remark="ok").to_csv(index=False), 2, "'remark'), which holds text"),
        (FRAME.set_axis(pd.Index([0.5, 0.1, 0.7], name="s")).to_parquet(), 2, "'s'), an index"),
        (FRAME.set_axis(PAIRS).to_parquet(), 2, "an index"),
        (FRAME.assign(day=DATES, kind=pd.Categorical([*"aba"])).to_parquet(), 2, "text or dates"),
        # titles with a word fewer than there are columns
        ("Positions\n" + TWO[4:].replace(",", " "), 2, "a title"),
        # separators
        (TWO.replace("\n", "\t\n").replace(",", "\t").rstrip(), 2, "header"),
        (TWO.replace("\n", "\t\n").replace(",", " "), 2, "header"),
        (TWO.replace("3\n", "3,,\n", 1), 2, "header"),
        ("x,v\n" + TWO[4:].replace("\n", ",\n"), 2, "header"),
        (ONE.replace("\n", ",\n", 1), 1, None),
        (TWO.replace(",", "\xa0").replace("0.5", "+.5").replace("\n", "\r\r\n"), 2, "header"),
        (' "0.5", "-1.25"\n "-0.0625", "3."\n "1234.5", "2e-3"\x1a', 2, None),
        ("#x v\n" + TWO[4:], 2, "1 comment line"),
        (TWO.replace("\n", "," * 1000 + "\n"), 2, "header"),
        # a single row
        (ONE.replace("\n", ","), 1, "single row"),
        ("3\n" + ONE.replace("\n", " "), 1, "single row"),
        (saved(np.save, VALUES[:, :1].T), 1, "single row"),
        # arrays and archives
        (saved(np.save, VALUES[:, 0].astype(">f4")), 1, None),
        (saved(np.save, np.asfortranarray(VALUES)), 2, None),
        (saved(np.save, FRAME.to_records()), 2, "an index"),
        (NPZ, 2, None),
        (saved(np.savez, x=VALUES[:, 0], v=VALUES[:, 1], T=1.0), 2, "'T', a single value"),
        (saved(np.savez, x=VALUES[:, 0], name=[*"abc"]), 1, "text"),
        (gzipped(ONE.encode()), 1, None),
        (bz2.compress(ONE.encode("utf-16")), 1, None),
        (lzma.compress(NPY), 2, None),
        (gzipped(FRAME.to_parquet()), 2, None),
    ],
    ids=short,
)
def test_ordinary_files_give_the_clean_result(read, data, d, note):
    result = read(data)
    np.testing.assert_array_equal(result.points, VALUES[:, :d])
    assert result.weights is None
    assert note in " ".join(result.notes) if note else not result.notes


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "no data"),
        ("x,v\n", "no line of numbers"),
        ("x,v\n0.5,0.25\n", "at least 2"),
        ("NaN\n" + ONE, "line 1.*not a finite number"),
        ("0.5x\n" + ONE, "line 1.*not a finite number"),
        ("x\nabout 0.5\n" + ONE, "line 2"),
        ('x\n""\n' + ONE, "line 2.*empty"),
        (ONE + "#N/A\n", "line 4"),
        (ONE + "1e999\n", "line 4.*too large"),
        (ONE + "Total\n", "line 4"),
        (TWO + "1.5\n", "line 5 has 1 fields"),
        (TWO + "1.5,\n", "line 5, column 2: is empty"),
        ("0\n" + ONE, "line 1 may be a particle or the numbered header"),
        ("1,5\n2,25\n", "line 1.*decimal comma or two"),
        ("x\n1,500\n2,250\n", "line 2.*decimals or thousands"),
        ("x;v\n1,5;2\n1.500;3\n", "line 3.*two decimal marks"),
        (bytes(range(256)), "not text"),
        (FRAME.to_parquet()[:-20], "truncated"),
        (FRAME.assign(v=[1.5, None, 2]).to_parquet(), r"row 2 \(from 1\), column 2"),
        (FRAME.astype({"x": str}).to_parquet(), "'x' holds .*string"),
        (TWO + "1.5,2,3\n", "line 5 has 3 fields"),
        (TWO + '1.5,"2\n3,4"\n', "line 5, column 2"),
        (TWO + '"1.5","2', "line 5, column 2"),
        (TWO + "1.5,2e\n", "line 5, column 2: '2e'"),
        ("1.5 2 x 3\n" + TWO[4:].replace(",", " "), "line 1 has 4 fields"),
        ("1\xa0714.5\n" + ONE, "line 1.*not a finite number"),
        ("1,234.5\n2,034.25\n", "line 1.*thousands separator"),
        ("1 234,5\n2 034,25\n", "line 1.*thousands separator"),
        ("x\n1,234.5\n2,034.25\n", "line 2.*thousands separator"),
        ("x,v\n0,5,1,25\n1,5,2,75\n", "line 2.*both decimals and columns"),
        ("1,500\t2,250\n", "line 1.*decimals or thousands"),
        ("0.5 mm\n0.25 m\n", "line 1, column 2"),
        ("x,unit\n0.5,mm\n0.25,m\n", "line 2, column 2"),
        ("x,v\nEUR 1.5,0.5\nEUR 2.5,0.25\n", "line 2, column 1"),
        ("Positions\n7 0.5\n7 0.25\n3 0.75\n", "line 1 may be a title, or a header"),
        ("0.5,,1.5\n" * 2001 + "1,2,3\n", "line 2002, column 2.*starts empty"),
        # count lines
        ("61 2\n" + ROWS, "line 1 looks like a count of 61 rows, but 60 follow.*truncated"),
        ("61,2\n" + ROWS, "count of 61 rows, but 60 follow"),
        ("20,2\n" + ROWS, "count of 20 rows, but 60 follow"),
        ("60,3\n" + ROWS, "number of columns is not theirs"),
        ("4\n" + TWO, "count of 4 rows, but 3 follow"),
        ("4\n" + ONE, "count of 4 rows, but 3 follow"),
        ("300\n5\n1\n4\n", "count of 300 rows, but 3 follow"),
        ("4\n0.5 0.25 0.75\n", "count of 4 rows, but 3 follow"),
        ("3\n5\n1\n4\n", "line 1 may be a particle or count the rows"),
        # suspect columns
        (beside("c", 0.5), "'c'.* is constant.*--columns.*`columns`"),
        (beside("s", np.linspace(0, 1, 60).round(3), header=False), "column 3 changes evenly"),
        (beside("t", np.arange(60) ** 2 / 7), "'t'.* never falls"),
        (beside("t", np.tile(np.arange(20) / 8, 3)), "counts up in runs"),
        (beside("k", np.argsort(MANY.x)), "numbers the rows"),
        (beside("k", COUNTS % 5, header=False), "only 5 values"),
        (beside("alive", COUNTS % 2), "only 2 values"),
        (beside("index", COUNTS / 7), "name of an index"),
        ("id,run\n1,1\n2,1\n", "no column is left"),
        *[
            (beside(name, COUNTS / 7), "may hold weights.*--weights.*`weights`.*--columns")
            for name in ("Weight", "wt", "sample_weights")
        ],
        ("# x w\n" + ROWS, "may hold weights"),
        (beside("logw", -COUNTS), "exponentials"),
        (beside("logWeight", -COUNTS), "exponentials"),
        # transposed
        (MANY.T.to_csv(), "2 rows of 60 columns.*transpose"),
        (saved(np.save, np.ones((200, 101), bool)), "101 columns, and at most 100.*transpose"),
        (saved(np.save, np.ones((2, 10**5), bool)), "100,000 columns, and at most 65,536"),
        (("0.5," * 10**5 + "\n") * 2, "columns, and at most 65,536.*transpose"),
        ("1" * (lines.MAX_LINE + 2**20), "longer than 4 MiB"),
        # arrays and archives
        (saved(np.save, np.array([{}, {}])), "pickled"),
        (saved(np.savez, np.array([{}, {}])), "pickled"),
        (saved(np.save, VALUES + 1j), "complex"),
        (saved(np.save, np.ones((2, 2, 2))), "must have shape"),
        (saved(np.save, np.ones((0, 2))), "empty"),
        (NPY[:-1], "truncated"),
        (NPY[:20], "header is truncated"),
        (NPY.replace(b"(3, 2), }" + b" " * 12, b"(3000000000000, 2), }"), "too short"),
        (NPY + NPY, "one after another"),
        (NPZ[:-30], "truncated"),
        (saved(np.savez, x=VALUES, y=[1.5, 2.5]), "differ in length"),
        (saved(np.savez, x=VALUES, w=[1, 2, 3]), "several arrays.*--columns.*--weights"),
        (zipped("xl/workbook.xml", "<a/>"), "Excel workbook"),
        (zipped("x.npy", NPY, zipfile.ZIP_BZIP2), "no .npz"),
        (gzipped(ROWS.encode())[:-9], "gzip file is truncated"),
        (bz2.compress(ROWS.encode())[:-9], "bzip2 file is truncated"),
        (lzma.compress(ROWS.encode())[:-9], "xz file is truncated"),
        (gzipped(gzipped(NPY)), "compressed twice"),
    ],
    ids=short,
)
def test_doubtful_files_are_refused_with_the_cause(read, data, message):
    with pytest.raises(ValueError, match=f"file.csv: .*{message}"):
        read(data)


@pytest.mark.parametrize(
    ("name", "values", "note"),
    [
        ("waiting", COUNTS, "'waiting'), of whole numbers, as a coordinate"),
        ("children", COUNTS % 5, "of whole numbers"),
        ("time", COUNTS / 7, "'time') as a coordinate"),
        ("w", COUNTS / 7, "header"),  # beside v
    ],
)
def test_a_measured_column_is_read(read, name, values, note):
    result = read(beside(name, values))
    np.testing.assert_array_equal(result.points, np.c_[MANY, values])
    assert note in " ".join(result.notes)


@pytest.mark.parametrize(
    ("text", "points", "note"),
    [
        ("5\n4.5\n6\n", [[5], [4.5], [6]], "read line 1 as a particle"),
        ("2\n" + ONE * 2, [[2], *VALUES[:, :1], *VALUES[:, :1]], "read line 1 as a particle"),
        ("x\n5\n4.5\n6.5\n", [[5], [4.5], [6.5]], "read line 2 as a particle"),
        ("5\n4\n6\n", [[5], [4], [6]], None),
        ("4,5\n0.5,2.5\n1.5,3.5\n", [[4, 5], [0.5, 2.5], [1.5, 3.5]], None),
        ("weight\n70.5\n81.5\n", [[70.5], [81.5]], "header"),
        (
            "Results, final\n1.5,2.5,3.5\n4.5,0.5,1\n",
            [[1.5, 2.5, 3.5], [4.5, 0.5, 1]],
            "title",
        ),
        ("1 100.5\n2 300.5\n3 200.5\n", [[100.5], [300.5], [200.5]], "an index"),
    ],
)
def test_particles_that_resemble_something_else_are_read(read, text, points, note):
    result = read(text)
    np.testing.assert_array_equal(result.points, points)
    assert note in " ".join(result.notes) if note else not result.notes


def test_columns_by_name_or_position(read):
    text = FRAME.assign(weight=1.5, remark=["ok", "", ""]).to_csv(index=False)
    result = read(text, ["V", "1"])
    np.testing.assert_array_equal(result.points, VALUES[:, ::-1])
    assert "'weight'), as asked" in " ".join(result.notes)
    np.testing.assert_array_equal(read(text, ["x", "weight"]).points[:, 1], 1.5)
    with pytest.raises(ValueError, match="no column 'y'"):
        read(text, ["y"])
    with pytest.raises(ValueError, match="two columns are named 'x'"):
        read(TWO.replace("v", "x"), ["x"])


def test_too_many_columns_are_refused_even_when_chosen(read):
    with pytest.raises(ValueError, match="at most 100"):
        read(saved(np.savez, x=np.ones((2, 101))), ["x"])
    wide = pa.schema([("x", pa.float64())] * 65_537)
    with pytest.raises(ValueError, match="at most 65,536"):
        read(saved(lambda file: pq.ParquetWriter(file, wide).close()), ["1"])


def test_parquet_columns_of_one_name_are_told_apart(read):
    data = saved(lambda file: pq.write_table(pa.table([*VALUES.T], names=["x", "x"]), file))
    np.testing.assert_array_equal(read(data, ["2", "1"]).points, VALUES[:, ::-1])


@pytest.mark.parametrize(
    ("data", "columns", "weights"),
    [
        (FRAME.assign(w=[2, 0, 1])[["x", "w", "v"]].to_csv(), None, "w"),
        (FRAME.assign(w=[2, 0, 1]).to_csv(index=False, header=False), ["1", "2"], "3"),
        (FRAME.assign(w=[2, 0, 1]).to_parquet(), None, "w"),
        (saved(np.save, np.c_[VALUES, [2, 0, 1]]), None, "3"),
        (saved(np.savez, x=VALUES, w=[2, 0, 1]), None, "w"),
        (saved(np.savez, x=VALUES, w=[2, 0, 1], t=[0, 1], about={}), ["x"], "w"),
        (saved(np.savez, x=VALUES[:, ::-1], w=[2, 0, 1]), ["x[2]", "x[1]"], "w"),
    ],
    ids=short,
)
def test_weights_are_no_coordinate(read, data, columns, weights):
    result = read(data, columns, weights)
    np.testing.assert_array_equal(result.points, VALUES)
    np.testing.assert_array_equal(result.weights, [2, 0, 1])


@pytest.mark.parametrize(
    ("data", "columns", "weights", "message"),
    [
        ("x,w\n0.5,1\n\n0.25,-1\n", None, "w", "line 4, column 2.*negative weight"),
        ("x,w\n0.5,1\n0.25,inf\n", None, "w", "line 3, column 2"),
        (FRAME.to_parquet(), None, "v", "row 1 .*negative weight"),
        ("x,w\n0.5,0\n0.25,0\n", None, "w", "all 0"),
        ("x,logw\n0.5,1\n0.25,2\n", None, "logw", "logarithms"),
        (TWO, ["x", "v"], "v", "chosen twice"),
        (ONE, None, "1", "no column is left"),
        (saved(np.savez, x=VALUES[:, 0], w=VALUES), None, "w", "must be one column"),
    ],
    ids=short,
)
def test_bad_weights_are_refused(read, data, columns, weights, message):
    with pytest.raises(ValueError, match=message):
        read(data, columns, weights)


@pytest.fixture
def read_pipe(tmp_path):
    if not hasattr(os, "mkfifo"):
        pytest.skip("it needs a POSIX named pipe")

    def write(chunks):
        with suppress(BrokenPipeError), (tmp_path / "pipe").open("wb") as pipe:
            for chunk in chunks:
                pipe.write(chunk)
                pipe.flush()

    def read_pipe(chunks):
        os.mkfifo(tmp_path / "pipe")
        threading.Thread(target=write, args=[chunks], daemon=True).start()
        return read_particles(tmp_path / "pipe")

    return read_pipe


@pytest.mark.parametrize(
    "data",
    [TWO.encode(), NPY, NPZ, FRAME.to_parquet(), gzipped(TWO.encode())],
    ids=short,
)
def test_a_pipe_loses_no_byte(read_pipe, data):
    np.testing.assert_array_equal(read_pipe([data[:2], data[2:]]).points, VALUES)


def test_a_pipe_is_left_at_the_limit(read_pipe, monkeypatch):
    monkeypatch.setattr(source, "MAX_TEXT_BYTES", 2**20)
    chunks = iter([b"0.5\n" * 2**16] * 100)
    with pytest.raises(ValueError, match="up to 1 MiB"):
        read_pipe(chunks)
    assert len([*chunks]) > 80


@pytest.mark.parametrize(
    ("module", "limit", "most", "data", "message"),
    [
        (source, "MAX_TEXT_BYTES", 999, ROWS, "text is read up to"),
        (source, "MAX_TEXT_BYTES", 999, gzipped(b"0.5\n" * 2**20)[:-9], "text is read up to"),
        (source, "MAX_BINARY_BYTES", 99, gzipped(NPY), "compressed file is read up to"),
        (source, "MAX_BINARY_BYTES", 99, NPZ, "npz is read up to"),
        (arrays, "MAX_ARRAYS", 0, NPZ, "npz is read up to"),
        (checks, "MAX_PARTICLES", 5, TWO, "at most 5 values"),
        # These are refused before the NaN is reached.
        (checks, "MAX_PARTICLES", 5, saved(np.save, VALUES * np.nan), "at most 5 values"),
        (checks, "MAX_PARTICLES", 5, (FRAME * np.nan).to_parquet(), "at most 5 values"),
    ],
    ids=short,
)
def test_limits(read, monkeypatch, module, limit, most, data, message):
    monkeypatch.setattr(module, limit, most)
    with pytest.raises(ValueError, match=message):
        read(data)


def test_values_are_correctly_rounded(read, rng):
    doubles = rng.standard_normal(3000) * 10.0 ** rng.integers(-320, 300, 3000)
    words = [f"{x:+.{digits}e}" for x in doubles for digits in (15, 16, 24)]
    words += ["9007199254740993", "9007199254740993.0000000000000000001", "2.4703282292062328e-324"]
    assert read("\n".join(words)).points[:, 0].tolist() == [float(word) for word in words]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_blocks_change_no_value_and_no_line_number(read, monkeypatch, rng, ending, encoding):
    monkeypatch.setattr(lines, "BLOCK_CHARACTERS", 1001)
    values = rng.standard_normal((2500, 2)).round(3)
    rows = [f"{x};{v}".replace("-", "−") for x, v in values]
    rows = ["2500", "x;v", *rows[:2200], "# µ", rows[2200] + ";", "", *rows[2201:]]
    result = read(ending.join(rows).encode(encoding))
    np.testing.assert_array_equal(result.points, values)
    assert "1 comment line(s), the first at line 2203" in " ".join(result.notes)
    for last, message in (("1;oops", ", column 2"), ("1", " has 1"), ("1,5;2", ".*two decimal")):
        with pytest.raises(ValueError, match=f"line 2505{message}"):
            read(ending.join([*rows, last]).encode(encoding))


def test_memory_is_little_more_than_the_values(read, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_CHARACTERS", 2**15)
    data = b"0.5\n" * 2**19 + b"# half\n" + b"1.5\n" * 2**19
    read(ONE)  # imports
    tracemalloc.start()
    points = read(data).points
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert points.sum() == 2**20
    assert peak < 3 * len(data)


@pytest.mark.parametrize("d", [1, 2])
def test_the_command_writes_a_table_and_a_plot(tmp_path, rng, d):
    name = "my $run_{1}$"
    np.savetxt(tmp_path / f"{name}.txt", rng.standard_normal((20_000, d)))
    assert "read 20000 particles" in run(["mvdensity", "estimate", f"{name}.txt"], tmp_path)
    rows = pd.read_parquet(tmp_path / f"{name}_density.parquet")
    truth = stats.norm.pdf(rows.filter(regex=r"^x\d*$")).prod(axis=1)
    error = (truth.max() * (0.86 / rows.bandwidth.min()) ** d / 20_000) ** 0.5
    assert (rows.density - truth).abs().max() < 6 * error
    assert (tmp_path / f"{name}_density.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("d", [3, 4])
def test_the_command_draws_marginals_where_a_slice_would_miss_every_particle(tmp_path, rng, d):
    points = rng.standard_normal((4000, d))
    points[:, 2] += rng.choice([-8, 8], 4000)
    np.save(tmp_path / "run.npy", points)
    run(["mvdensity", "estimate", "run.npy"], tmp_path)
    rows = pd.read_parquet(tmp_path / "run_marginals.parquet")
    assert rows.marginal.nunique() == d * (d + 1) / 2
    third, pair = rows.query("marginal == '3'"), rows.query("marginal == '1 2'")
    for found, truth, k in (
        (third, stats.norm.pdf(abs(third.x3), 8) / 2, 1),
        (pair, stats.norm.pdf(pair.x1) * stats.norm.pdf(pair.x2), 2),
    ):
        error = (truth.max() * (0.86 / found.bandwidth.min()) ** k / 4000) ** 0.5
        assert abs(found.density - truth).max() < 6 * error < truth.max() / 2
    assert (tmp_path / "run_density.png").exists()
    assert (tmp_path / "run_density.parquet").exists() == (d == 3)


def test_the_command_warns_of_a_grid_that_is_too_coarse(tmp_path, rng):
    np.save(tmp_path / "run.npy", rng.standard_normal(2000))
    command = ["mvdensity", "estimate", "run.npy", "--grid", "-40", "40", "20"]
    assert "changes too fast for the points" in run(command, tmp_path)


def test_the_command_names_a_missing_file(tmp_path):
    printed = run(["mvdensity", "estimate", "gone.csv"], tmp_path, succeeds=False)
    assert printed == "mvdensity: gone.csv: No such file or directory\n"


def test_the_command_takes_weights_a_domain_and_a_negative_grid(tmp_path, rng):
    """Exp(1/2), weighted to Exp(1)."""
    x = rng.exponential(2, 40_000)
    pd.DataFrame({"x": x, "weight": np.exp(-x / 2)}).to_csv(tmp_path / "a.csv.gz", index=False)
    options = [
        "--weights",
        "weight",
        "--domain",
        "interval",
        "0",
        "inf",
        "--grid",
        "-1e0",
        "3",
        "9",
    ]
    run(["mvdensity", "estimate", "a.csv.gz", *options], tmp_path)
    rows = pd.read_parquet(tmp_path / "a_density.parquet")
    assert (rows.density - stats.expon.pdf(rows.x)).abs().max() < 5 * (8 / (0.5 * 30_000)) ** 0.5


def test_the_command_shows_warnings_as_plain_lines(tmp_path, rng):
    np.savetxt(tmp_path / "a.txt", 1e-3 * rng.standard_normal(300))
    printed = run(["mvdensity", "estimate", "a.txt", "--bandwidth", "rate"], tmp_path)
    assert "\nwarning: the paper's bandwidths assume a unit scale" in printed
