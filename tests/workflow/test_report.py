"""The table that goes with a figure: as a CSV file, and in the figure's caption in the report."""

import csv
import io
import json
import pickle
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from docutils.core import publish_parts
from project import run

from mvdensity_workflow.config.drawings import described
from mvdensity_workflow.config.experiment import Experiment
from mvdensity_workflow.plots.captions import Captions
from mvdensity_workflow.tables.atomic import write_text
from mvdensity_workflow.tables.columns import table
from mvdensity_workflow.tables.text import as_csv, as_shown

FORMULAS = ["=1+1", "+a", "-1", "@a", "\ta", "\ra", "'=a", "''-a"]
MARKUP = [
    "|m|",
    "lambda_",
    "*a*",
    "<b>",
    "&amp;",
    'a,"b"',
    "{x}",
    "{{ 1 }}",
    "$a$",
    "_x",
    "`",
    "\\",
]
MARKUP += [
    "http://x",
    "a\nb",
    "a\rb",
    "a\r\n\n.. b",
    "a\u2028b",
    " a  b ",
    "1. a",
    "'a",
    "a=b",
    "é",
]


class Cells(HTMLParser):
    """The rows of text that a browser shows for a table. Markup within a cell shows as <>."""

    def __init__(self, page):
        super().__init__()
        self.rows = []
        self.inside = False
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.handle_data("<>")
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self.inside = True

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self.inside = False

    def handle_data(self, data):
        if self.inside:
            self.rows[-1][-1] += data


def column(text, name):
    return [row[name] for row in csv.DictReader(io.StringIO(text, newline=""))]


def test_only_text_that_would_be_a_formula_gets_an_apostrophe():
    text = as_shown(table(name=FORMULAS + MARKUP, n=-2, value=-0.5))
    assert column(text, "name") == [f"'{name}" for name in FORMULAS] + MARKUP
    assert {*column(text, "n"), *column(text, "value")} == {"-2", "-0.5"}


def test_a_csv_for_programs_has_no_apostrophes():
    assert as_csv(table(name=["-a", "b,c"], value=1 / 3), 2) == 'name,value\n-a,0.33\n"b,c",0.33\n'


def test_a_caption_shows_all_text_as_typed(tmp_path):
    names = [*FORMULAS, *MARKUP, ""]
    write_text(tmp_path / "shown.csv", as_shown(table(lambda_=names, n=9, value_low=-0.5)))
    caption = Captions(["Other.", "Of ``solve``."], ["", "*a* <b>"], [None, None], "").with_table(
        1, str(tmp_path / "shown.csv")
    )
    page = publish_parts(caption, writer="html", settings_overrides={"halt_level": 1})["body"]
    assert Cells(page).rows == [
        ["lambda_", "N", "95% interval from"],
        *([name, "9", "-0.5"] for name in names),
    ]
    assert ">solve</tt>" in page
    assert "<p>*a* &lt;b&gt;</p>" in page


def test_the_captions_bring_no_heavy_import_into_a_job(tmp_path):
    (tmp_path / "params").write_bytes(pickle.dumps(Captions(["Text."], [""], [None], "")))
    code = "import pickle, sys; pickle.load(open('params', 'rb')); print(*sys.modules)"
    imported = run([sys.executable, "-c", code], tmp_path).split()
    assert Captions.__module__ in imported
    assert not {"pandas", "pydantic"} & set(imported)


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([1.9996, 2.0, 2.0004], ["1.9996", "2", "2.0004"]),
        ([1 / 3, 2 / 3, 1 / 3], ["0.3333", "0.6667", "0.3333"]),
        ([0.3, 0.1 + 0.2], ["0.29999999999999999", "0.30000000000000004"]),
        ([-100001.0, -100002.0], ["-100001", "-100002"]),
        ([1 / 3, np.nan, np.nan], ["0.3333", "nan", "nan"]),
    ],
)
def test_labels_get_the_digits_that_tell_them_apart_and_measures_get_four(values, labels):
    text = as_shown(table(rate=values, n=9, time=values, penalty=values, value=values))
    assert [column(text, name) for name in ("rate", "time", "penalty")] == [labels] * 3
    assert column(text, "value") == [f"{value:.4g}" for value in values]


def test_the_ends_of_a_narrow_range_are_told_apart():
    assert as_shown(table(x_min=1000.1, x_max=1000.2)) == "x_min,x_max\n1000.1,1000.2\n"


def captions_in_report(folder, config):
    """Run the config and make its report, which must have no error. The captions, by file name."""
    (folder / "mine.yaml").write_text(config)
    command = ["mvdensity", "run", "--cores", "2", "--configfile", "mine.yaml"]
    run(command, folder)
    printed = run([*command, "--report", "report.html"], folder)
    page = (folder / "report.html").read_text()
    assert "<title>mvdensity report</title>" in page
    assert '"Snakemake"' not in page  # the heading of the sidebar
    assert "mimetype" not in printed
    assert "WARNING" not in printed
    assert "ERROR" not in printed
    assert "* </script>" not in page
    assert 'class=\\"system-message' not in page
    assert 'class="system-message' not in page
    results = json.JSONDecoder().raw_decode(page[page.index("var results = {") + 14 :])[0]
    return {item["name"]: item["caption"] for item in results.values()}


@pytest.mark.slow
def test_the_report_has_each_figure_with_its_own_caption_and_values(tmp_path):
    captions = captions_in_report(
        tmp_path,
        "experiments:\n  _trial:\n"
        "    {model: linear, sizes: [37, 41], grid: {min: 0, max: 6, points: 9}, errors: true,\n"
        "     figures: {_b: {plot: densities, sizes: 41}, a_: {plot: densities, sizes: 37},\n"
        "               c: {plot: slopes}}}\n",
    )
    for name, texts in {
        "_b.png": ["Density estimates", "<td>41</td>"],
        "a_.png": ["Density estimates", "<td>37</td>"],
        "c.png": [
            "Least-squares slopes",
            "95% interval from",
            "Model: linear. Horizon: T = 1. Steps: 100",
        ],
    }.items():
        assert all(text in captions[name] for text in texts), captions[name]


@pytest.mark.slow
def test_the_report_has_a_users_names_and_close_values_as_typed(tmp_path):
    (tmp_path / "m.py").write_text("def one(mu): return 1\n")
    names = ["|m|", "lambda_", "=1+1", "<b>", 'a,"b"', "{x}", "$a$", "`", "a\nb"]
    experiment = {
        "model": "linear",
        "sizes": 8,
        "steps": 20,
        "grid": {"min": 0, "max": 6, "points": 9},
        "title": "*a* </script> {x} $\\nothing$",
        "observables": dict.fromkeys(names, "m.py:one"),
        "sweep": {"rate": [1.9996, 2.0, 2.0004]},
        "figures": {"swept": {"plot": "sweep", "names": names}},
    }
    captions = captions_in_report(tmp_path, json.dumps({"experiments": {"a": experiment}}))
    header, *rows = Cells(captions["swept.png"]).rows
    assert [(row[header.index("name")], row[0]) for row in rows] == [
        (name, rate) for name in names for rate in ("1.9996", "2", "2.0004")
    ]
    assert ",'=1+1," in (tmp_path / "runs/mine/results/a/shown/swept.csv").read_text()


def test_a_report_of_a_run_that_is_not_there_says_what_to_do(tmp_path):
    printed = run(["mvdensity", "run", "--report", "report.html"], tmp_path, succeeds=False)
    assert "give --report the same --configfile" in printed
    assert "Traceback" not in printed


def test_a_caption_says_how_its_numbers_were_made():
    keys = {"model": "m.py:f", "sizes": 9, "grid": {"min": 0, "max": 1, "points": 2}, "horizon": 2}
    keys |= {"parameters": {"a": 1}, "sweep": {"b": [1, 2], "steps": [5, 10]}, "scheme": "heun"}
    keys |= {"bandwidth": "lepski", "penalty": 3, "errors": {"bandwidth": 0.25}}
    experiment = Experiment.model_validate(keys | {"band": {"tolerance": 0.1}})
    assert described(experiment, "densities", {"b": 2, "steps": 5}, seed=7) == (
        "Model: m.py:f; a = 1; b = 2. Horizon: T = 2. Steps: 5, each of length T / steps. "
        "Scheme: heun, with independent noise. Seed: 7. "
        "Bandwidth: by the Goldenshluger-Lepski rule, with the penalty 3."
    )
    across = described(experiment, "step_errors", {}, seed=7)
    assert all(part in across for part in ("b = 1, 2.", "Steps: 5, 10,", "Bandwidth: 0.25."))
    for std, words in ((0, "from the point 0."), (2, "of mean 0 and standard deviation 2.")):
        started = Experiment.model_validate(keys | {"initial": {"std": std}})
        assert words in described(started, "errors", {}, seed=7)
    assert "heun" not in described(experiment, "band", {}, seed=7)  # a band chooses its own
