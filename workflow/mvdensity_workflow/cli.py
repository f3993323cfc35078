"""The `mvdensity` command."""

import argparse
import itertools
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from mvdensity import __version__
from mvdensity_workflow import ROOT
from mvdensity_workflow.config.yaml_file import check_command_line
from mvdensity_workflow.jobs.printing import escape_unencodable

NEGATIVE = re.compile(r"-(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|-inf(inity)?|-pi", re.IGNORECASE)
# It fits a terminal of 24 lines and 80 columns. Snakemake's own help has over a thousand lines.
RUN_HELP = """\
usage: mvdensity run [TARGET] --cores N [OPTION ...]

Run the workflow in this folder. Only what is not current is made again.

targets, which go before --configfile and --config:
  all               the config's tables and figures (default)
  verify            all, then compare with the reference and published values
  verdict           test each claim of the paper, over many seeds
  studies           the numerical studies, with the verdict
  renew_reference   all, then make this run's values the reference

options:
  --cores N               use N cores, or `all`
  --configfile FILE       your experiments (default: those of the paper)
  --config KEY=VALUE ...  override keys of the config, as in seed=2
  -n                      show what would run and why, but run nothing
  --forceall              make everything again, even if it is current
  --report FILE.html      after a run, gather its figures in one page
  --profile FOLDER        run on a cluster, as with profiles/slurm

Every other option goes to Snakemake too. `snakemake --help` lists them all."""


def main(arguments: Sequence[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    escape_unencodable(sys.stdout)
    try:
        if arguments[:1] == ["run"]:
            _run(arguments[1:])
        else:
            _estimate(arguments)
    except MemoryError:
        sys.exit("mvdensity: this machine has too little memory for so many particles or points")
    except (ValueError, OSError) as error:
        sys.exit(f"mvdensity: {error}")


def _run(arguments: Sequence[str]) -> None:
    if "-h" in arguments or "--help" in arguments:
        print(RUN_HELP)
        return
    check_command_line(arguments)
    from mvdensity_workflow.scheduling.launch import run_workflow

    run_workflow(_with_our_profiles(arguments))


def _estimate(arguments: Sequence[str]) -> None:
    # argparse takes -1e1 and -inf for options, unless a space comes first.
    spaced = [f" {word}" if NEGATIVE.fullmatch(word) else word for word in arguments]
    options = _parser().parse_args(spaced)
    from mvdensity_workflow.commands.estimate import estimate_file

    warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
    estimate_file(options)


def _with_our_profiles(arguments: Sequence[str]) -> Iterator[str]:
    """`profiles/slurm` means the one in the package, unless the working folder has its own."""
    for before, word in itertools.pairwise(["", *arguments]):
        flag, equals, name = word.partition("=") if word.startswith("--") else (before, "", word)
        is_profile = flag in ("--profile", "--workflow-profile")
        is_ours = is_profile and Path(name).as_posix().startswith("profiles/")
        if is_ours and not Path(name).exists() and (ROOT / name).exists():
            word = f"{flag}={ROOT / name}" if equals else str(ROOT / name)
        yield word


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="mvdensity", description="McKean-Vlasov densities.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("run", help="run the workflow here; see `mvdensity run --help`")
    add = commands.add_parser(
        "estimate", help="a density table and a plot from a particle file"
    ).add_argument
    add("file", type=Path, help="CSV or text, .npy, .npz or Parquet; one particle per row")
    add("--output", type=Path, default=Path(), metavar="FOLDER", help="default: the current one")
    add("--columns", nargs="+", metavar="NAME", help="the coordinates, by name or position from 1")
    add("--weights", metavar="NAME", help="the column of weights, by name or position from 1")
    add("--counts", metavar="NAME", help="the column that says how often each row was observed")
    add(
        "--domain",
        nargs="+",
        action="append",
        metavar="WORD",
        help="`interval LOWER UPPER` (an end may be inf), `circle LOWER UPPER`, or `line`; "
        "once for all the coordinates, or once for each",
    )
    add(
        "--grid",
        nargs=3,
        action="append",
        metavar=("MIN", "MAX", "POINTS"),
        help="once for each coordinate; default: around the particles",
    )
    add(
        "--bandwidth",
        default="estimate",
        help="estimate (default), rate, lepski, largest, or a number",
    )
    add("--order", default="9", help="of the kernel, if not --bandwidth estimate; default: 9")
    add("--penalty", default="23", help="for --bandwidth lepski; default: 23")
    add("--nonnegative", action="store_true", help="a true density, also for d of 3 or more")
    return parser
