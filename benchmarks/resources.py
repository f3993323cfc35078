"""What jobs use beside what they ask for, on up to 8 threads: checks scheduling/resources.py."""

import re
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

CONFIG = Path(__file__).resolve().with_suffix(".yaml")
TABLES = ["particles/part-0", "densities", "reference", "errors"]
STUDIES = ["error_split", "rates", "tails", "oracle", "baselines", "coverage"]
TARGETS = [
    *(f"results/many/{table}.parquet" for table in [*TABLES, "bandwidth_counts"]),
    *(f"results/fine/{table}.parquet" for table in [*TABLES, "slopes"]),
    "figures/fine_densities.png",
    "results/band/band.parquet",
    *(f"results/along/{table}.parquet" for table in ["observed/part-0", "evolution", "marginals"]),
    "figures/along_evolution.png",
    *(f"results/swept/{table}.parquet" for table in ["observables", "sweep"]),
    "figures/swept_sweep.png",
    *(f"results/studies/{study}.parquet" for study in STUDIES),
]


def used(command: list[str], folder: str) -> tuple[float, float]:
    """The peak MB and the processor seconds of a job, all its workers together."""
    peak, seconds = 0, {}
    with psutil.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                children = process.children(recursive=True)
                peak = max(peak, sum(child.memory_info().rss for child in children))
                seconds |= {child.pid: sum(child.cpu_times()[:2]) for child in children}
            time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"{command} failed")
    return peak / 1e6, sum(seconds.values())


def main() -> None:
    print(f"{'job':42}   MB used  asked   core-seconds used  asked")
    with tempfile.TemporaryDirectory() as folder:
        for target in TARGETS:
            command = ["mvdensity", "run", target, "--cores", "8", "--configfile", str(CONFIG)]
            planned = subprocess.check_output(
                [*command, "-n"], cwd=folder, text=True, stderr=subprocess.STDOUT
            )
            asked = [
                int(re.findall(rf" {key}=(\d+)", planned)[-1]) for key in ("mem_mb", "runtime")
            ]
            if planned.count("jobid:") > 1:  # its inputs first
                used(command, folder)
            megabytes, seconds = used([*command, "--force"], folder)
            print(f"{target:42}{megabytes:10.0f}{asked[0]:7}{seconds:20.0f}{60 * asked[1]:7}")


if __name__ == "__main__":
    main()
