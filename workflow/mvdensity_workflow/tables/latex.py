"""The errors and orders of a convergence study, as tables for LaTeX that need no package."""

import math
import unicodedata
from collections.abc import Iterator

from mvdensity.stepping.orders import DIVERGED, FITTED, NO_VALUE
from mvdensity_workflow.config.recording import error_title, scheme_names
from mvdensity_workflow.tables.columns import Table, groups, where

HEADER = """\
% Errors between successive levels, with the standard error of the last digits in parentheses.
% Each order has its 95% interval. An error in square brackets is lost in noise, and is not fitted.
"""
DIGITS = 3  # significant ones, of an error

# The default font has other glyphs in the places of most of these.
SPECIAL = {c: f"\\{c}" for c in "#$%&_{}"} | {c: f"${c}$" for c in "<>|"}
SPECIAL |= {"\\": r"$\backslash$", "^": r"\^{}", "~": r"\~{}", '"': "''", "-": "-{}", "`": "{`}"}
SPECIAL |= {"¹": "$^1$", "²": "$^2$", "³": "$^3$", "⁴": "$^4$", "−": "$-$", "ß": r"\ss{}"}
ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030c\u0327", "`'^~\"vc", strict=True))
GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"  # those that have a command


def escaped(text: str) -> str:
    """A user's text, such that LaTeX prints it. A letter that LaTeX lacks becomes its number."""
    return "".join(map(_letter, unicodedata.normalize("NFC", text)))


def _letter(letter: str) -> str:
    if letter in SPECIAL:
        return SPECIAL[letter]
    if letter.isspace():
        return " "
    if letter.isascii() and letter.isprintable():
        return letter
    if letter in GREEK:
        name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.lower() if letter.islower() else name.title()}$"
    parts = unicodedata.normalize("NFD", letter)
    if parts[0].isascii() and parts[1:] in ACCENTS:
        return f"\\{ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"U+{ord(letter):04X}"


def convergence_table(errors: Table, orders: Table, measures: list[str]) -> str:
    """A tabular against the step and one against N, with a column per scheme."""
    tabulars = [
        "\n".join(_tabular(against, rows, where(orders, against=against), measures))
        for against, rows in groups(errors, "against")
    ]
    return HEADER + "\n\\par\\bigskip\n".join(tabulars) + "\n"


def _tabular(against: str, errors: Table, orders: Table, measures: list[str]) -> Iterator[str]:
    schemes = scheme_names(errors["scheme"].tolist())
    yield f"\\begin{{tabular}}{{r{'c' * len(schemes)}}}"
    yield r"\hline"
    yield _row("steps" if against == "steps" else "$N$", *map(escaped, schemes.values()))
    for measure in measures:
        title = error_title(measure, escaped(measure))
        yield r"\hline"
        yield _row(f"\\multicolumn{{{len(schemes) + 1}}}{{l}}{{{title}}}")
        for level, rows in groups(where(errors, measure=measure), against):
            yield _row(str(level), *(_error(where(rows, scheme=scheme)) for scheme in schemes))
        fits = [where(orders, measure=measure, scheme=scheme) for scheme in schemes]
        yield _row("order", *map(_order, fits))
    yield r"\hline"
    yield r"\end{tabular}"


def _row(*cells: str) -> str:
    return " & ".join(cells) + r" \\"


def _order(row: Table) -> str:
    order, low, high = (row[key][0] for key in ("order", "order_low", "order_high"))
    if math.isnan(order):
        return "--"
    if math.isfinite(low):
        return f"${order:.2f}\\ [{low:.2f}, {high:.2f}]$"
    return f"${order:.2f}$ ({'two levels' if math.isinf(low) else 'one repeat'})"


def _error(row: Table) -> str:
    """Such as 1.23(4)·10⁻², for 0.0123 with the standard error 0.0004, which is rounded up."""
    status, error, standard_error = (row[key][0] for key in ("status", "error", "standard_error"))
    if status in (DIVERGED, NO_VALUE):
        return "diverged" if status == DIVERGED else "--"
    mantissa, exponent = f"{error:.{DIGITS - 1}e}".split("e")
    last_digits = standard_error / 10.0 ** (int(exponent) - DIGITS + 1)
    if math.isfinite(last_digits):
        mantissa += f"({math.ceil(last_digits)})"
    number = f"{mantissa}{{\\cdot}}10^{{{int(exponent)}}}" if error else "0"
    return f"${number}$" if status == FITTED else f"$[{number}]$"
