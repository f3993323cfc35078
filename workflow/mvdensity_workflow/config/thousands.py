"""Notice a number with thousands separators or a decimal comma, which YAML reads as several.

In brackets, YAML reads 2,048 as 2 and 48. But [64,128,256] is meant as three numbers, and must be
accepted. So numbers that a bare comma joins are refused only if there is evidence that they are
one.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import yaml

NUMBER = re.compile(r"[-+]?\d+(\.\d*)?", re.ASCII)
WITH_SEPARATORS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII)
GROUPS_CHECKED = 4  # from the start of a number, so that a long list takes linear time
ENOUGH_HINTS = 2  # any single one of the three also occurs in lists that are meant as written

Groups = list[yaml.ScalarNode]  # adjacent items that may be the digit groups of one number


def refuse_separators(key: str, items: Sequence[yaml.Node]) -> None:
    """Raise if some of these successive items seem to be one number. `key` is their dotted path."""
    candidates = _candidates(items)
    is_sizes = key.endswith("sizes")
    reads_better_joined = _reads_better_joined(candidates, is_sizes)
    for groups in candidates:
        if len(groups) == 1:
            continue
        number = _joined(groups)
        has_leading_zero = any(group.value.startswith("0") for group in groups[1:])
        is_usual_size = is_sizes and _is_power_of_two(number)
        if has_leading_zero or is_usual_size or reads_better_joined:
            raise ValueError(
                f"{key}: line {groups[0].start_mark.line + 1}: {_as_written(groups)} seems to "
                f"have a thousands separator, which YAML reads as a comma between values; write "
                f"{number}, or put a space after each comma"
            )


def refuse_decimal_comma(key: str, value: yaml.Node, following: tuple[yaml.Node, ...]) -> None:
    """In braces, YAML reads `rate: 0,5` as the rate 0, and then a key 5 that has no value."""
    digits, its_value = following
    is_bare_number = str(digits.value).isdecimal() and its_value.value == ""
    if is_bare_number and NUMBER.fullmatch(str(value.value)):
        raise ValueError(
            f"{key}: line {value.start_mark.line + 1}: {value.value},{digits.value} seems to have "
            f"a decimal comma; write {value.value}.{digits.value}"
        )


def _candidates(items: Sequence[yaml.Node]) -> list[Groups]:
    """The numbers among the items, gathered wherever they can be read as one."""
    candidates: list[Groups] = []
    for item in items:
        if not isinstance(item, yaml.ScalarNode) or not NUMBER.fullmatch(item.value):
            continue
        if candidates and _can_continue(candidates[-1], item):
            candidates[-1].append(item)
        else:
            candidates.append([item])
    return candidates


def _can_continue(groups: Groups, item: yaml.ScalarNode) -> bool:
    """Whether the item can be the next three digits of the number that these groups begin."""
    if not _has_no_space_between(groups[-1], item):
        return False
    longer = _as_written([*groups[:GROUPS_CHECKED], item])
    return bool(WITH_SEPARATORS.fullmatch(longer))


def _reads_better_joined(candidates: list[Groups], is_sizes: bool) -> bool:
    """Whether the list is out of order as YAML reads it, and enough hints favour joining.

    In [500, 1,500], the author puts a space between values, and 500 and 1500 are in order. The
    third hint is that the list holds numbers of particles, which are often in the thousands.
    """
    as_read = [group.value for groups in candidates for group in groups]
    if len(candidates) <= 1 or _is_ascending(as_read) or _is_ascending(as_read[::-1]):
        return False
    is_spaced = not any(_has_no_space_between(a[-1], b[0]) for a, b in pairwise(candidates))
    ascends_if_joined = _is_ascending([_joined(groups) for groups in candidates])
    return [is_spaced, ascends_if_joined, is_sizes].count(True) >= ENOUGH_HINTS


def _has_no_space_between(first: yaml.Node, second: yaml.Node) -> bool:
    return bool(first.end_mark.index + len(",") == second.start_mark.index)


def _as_written(groups: Groups) -> str:
    return ",".join(group.value for group in groups)


def _joined(groups: Groups) -> str:
    return "".join(group.value for group in groups)


def _is_ascending(numbers: list[str]) -> bool:
    return all(float(a) <= float(b) for a, b in pairwise(numbers))


def _is_power_of_two(number: str) -> bool:
    return number.isdecimal() and int(number).bit_count() == 1
