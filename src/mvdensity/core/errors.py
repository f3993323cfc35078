"""The error for a model that violates its contract."""


class ModelError(ValueError):
    """A function of a model violates the model contract.

    A coefficient, an interaction, a jump size or a sampler must be a function of its arguments
    alone. It must treat each row separately, and draw only from the `rng` that it is given. The
    message names the function and the correction.

    Notes
    -----
    The library checks a function when it is first used and at intervals after that, by calling it
    again on a few of the rows that it has been given. These calls change no result.

    Examples
    --------
    >>> import mvdensity as mv
    >>> model = mv.Model(lambda t, x, mu: x.mean() - x, 1.0, mv.Normal())
    >>> try:
    ...     mv.simulate(model, 100, horizon=1, steps=10)
    ... except mv.ModelError as error:
    ...     print(str(error).partition(".")[0])
    the drift mixes its rows: the result for one row depends on the other rows
    """
