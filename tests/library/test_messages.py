"""What the library says while it works."""

import io
import sys

import numpy as np
import pytest

import mvdensity as mv
from mvdensity import messages


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty = lambda: is_terminal


@pytest.mark.parametrize(
    ("is_terminal", "patience", "is_shown"),
    [(True, 0, True), (False, 0, False), (True, 1e3, False)],
)
def test_only_a_long_run_on_a_terminal_shows_progress(monkeypatch, is_terminal, patience, is_shown):
    quiet = mv.simulate(mv.models.linear(), 50, horizon=1, steps=37)
    monkeypatch.setattr(sys, "stderr", Screen(is_terminal))
    monkeypatch.setattr(messages, "PATIENCE", patience)
    assert np.array_equal(mv.simulate(mv.models.linear(), 50, horizon=1, steps=37), quiet)
    printed = sys.stderr.getvalue()
    assert ("N = 50" in printed and "/37" in printed) if is_shown else not printed.strip()


@pytest.mark.parametrize(
    "model",
    [
        mv.Model(lambda t, x, mu: -18 * x, 1.0, mv.Normal()),
        mv.Model(lambda t, x, mu: 0 * x, 1.0, mv.Normal(-3), mv.Interval(0, np.inf)),
    ],
    ids=["the step", "the domain"],
)
def test_a_warning_names_the_callers_line(model):
    with pytest.warns(RuntimeWarning) as caught:
        mv.simulate(model, 500, horizon=1, steps=10)
        line = sys._getframe().f_lineno - 1
    assert [(each.filename, each.lineno) for each in caught] == [(__file__, line)]
