"""CPU time and peak memory of reading particles from text: python benchmarks/reading.py [MiB].

Each reading has a fresh process. The peer is pandas' C engine, which is told the file's layout.
A figure is the median of three readings, with the least and most. Needs Linux, for the peak memory.
"""

import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from mvdensity_workflow.readers.particles import read_particles

ROWS, READINGS = 10**4, 3
# name: header, row, last line, and what pandas must be told
FILES = {
    "commas": ("x,v\n", "{:.6f},{:.6f}\n", "", {}),
    "17 digits": ("x,v\n", "{!r},{!r}\n", "", {}),
    "tabs, CRLF": ("x\tv\r\n", "{:.6f}\t{:.6f}\r\n", "", {"sep": "\t"}),
    "decimal commas": ("x;v\n", "{:.6f};{:.6f}\n", "", {"sep": ";", "decimal": ","}),
    "aligned": ("x v\n", "{:12.6f} {:12.6f}\n", "", {"sep": r"\s+"}),
    "quotes": ('"x","v"\n', '"{:.6f}","{:.6f}"\n', "", {}),
    "text index": (",x,v\n", "p{2},{0:.6f},{1:.6f}\n", "", {"usecols": [1, 2]}),
    "one column": ("x\n", "{:.6f}\n", "", {}),
    "short rows": ("x\n", "{2}.5\n", "", {}),
    "comments": ("x,v\n", "{:.6f},{:.6f}\n# next\n\n", "", {"comment": "#"}),
    "ragged ends": ("x,v\n", "{0:.6f},{1:.6f}\n{1:.6f},{0:.6f},\n", "", {"usecols": [0, 1]}),
    "bad last line": ("x,v\n", "{:.6f},{:.6f}\n", "0.5,oops\n", {"dtype": float}),
}


def write(name: str, path: Path, size: int) -> None:
    header, row, last, options = FILES[name]
    values = np.random.default_rng(1).standard_normal((ROWS, 2)).tolist()
    text = "".join(row.format(x, v, i % 10) for i, (x, v) in enumerate(values))
    text = text.replace(".", options.get("decimal", "."))
    path.write_text(header + text * max(1, size // len(text)) + last, newline="")


def memory(key: str) -> int:
    return 1024 * int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(reader: str, name: str, path: Path) -> None:
    before, start = memory("VmRSS"), time.process_time()
    with suppress(*[ValueError] if FILES[name][2] else []):
        if reader == "ours":
            read_particles(path)
        else:
            pd.read_csv(path, **FILES[name][3])
    print(time.process_time() - start, (memory("VmHWM") - before) / path.stat().st_size)


def in_fresh_process(reader: str, name: str, path: Path) -> list[float]:
    printed = subprocess.check_output([sys.executable, __file__, reader, name, path])
    return [float(word) for word in printed.split()]


def sample(name: str, path: Path) -> tuple[float, float, float]:
    seconds, peak = in_fresh_process("ours", name, path)
    return seconds, seconds / in_fresh_process("pandas", name, path)[0], peak


def main(mebibytes: str = "64") -> None:
    print(f"{'file':16}{'seconds':>20}{'/ pandas':>20}{'memory / size':>20}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "particles.csv"
        for name in FILES:
            write(name, path, int(mebibytes) << 20)
            found = np.quantile([sample(name, path) for _ in range(READINGS)], [0.5, 0, 1], axis=0)
            cells = ["{:.1f} ({:.1f} to {:.1f})".format(*column).rjust(20) for column in found.T]
            print(f"{name:16}", *cells, sep="", flush=True)


if __name__ == "__main__":
    if len(sys.argv) == 4:
        measure(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
    else:
        main(*sys.argv[1:])
