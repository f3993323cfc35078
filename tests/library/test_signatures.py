"""A function with the wrong arguments is told the right ones."""

import numpy as np
import pytest

import mvdensity as mv

GOOD = {"drift": lambda t, x, mu: -x, "diffusion": 1.0, "initial": mv.Normal()}
CALLS = {
    "simulate": lambda model: mv.simulate(model, 9, horizon=1, steps=9),
    "stratified": lambda model: mv.simulate(model, 9, horizon=1, steps=9, noise="stratified"),
    "solve": lambda model: mv.solve(model, [0], horizon=1, tolerance=0.1),
    "reference_density": lambda model: mv.reference_density(model, [0], horizon=1),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("part", "function", "message"),
    [
        ("drift", lambda x, mu: -x, r"drift must be a function of \(t, x, mu\).*takes \(x, mu\)"),
        ("drift", lambda t, x, mu, rate: -x, r"\(t, x, mu\).*takes \(t, x, mu, rate\)"),
        ("drift", lambda x, t, mu: -x, r"takes \(x, t, mu\): the order matters"),
        ("drift", lambda t, mu, x: -x, "the order matters"),
        ("drift", lambda mu, x, t: mu.mean() - x, "the order matters"),
        ("initial", mv.Normal, r"such as mv.Normal\(...\)"),
        ("diffusion", lambda x: 1.0, r"diffusion must be a function of \(t, x, mu\)"),
        ("initial", lambda n: np.zeros(n), r"initial must be a function of \(rng, n\)"),
    ],
)
def test_a_part_of_the_model(call, part, function, message):
    with pytest.raises(ValueError, match=message):
        CALLS[call](mv.Model(**GOOD | {part: function}))


def test_an_exact_density():
    with pytest.raises(ValueError, match=r"exact density must be a function of \(t, x\)"):
        CALLS["reference_density"](mv.Model(**GOOD).with_exact_density(lambda x: x))


def test_a_type_error_within_the_function_stays_as_it_is():
    with pytest.raises(TypeError, match="unsupported operand"):
        CALLS["simulate"](mv.Model(**GOOD | {"drift": lambda t, x, mu: x + None}))
