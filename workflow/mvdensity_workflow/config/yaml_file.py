"""Read a config file strictly, with its numbers as people mean them.

PyYAML follows YAML 1.1, where 1e-2, -.5 and 08 are text, 010 is eight, and 1:5 is 65. Here the
first four are decimal numbers, and the last is refused. So are a key that is given twice, a number
with thousands separators (see `thousands`), and a file that is too large (see `yaml_size`).

Run as a program, this module checks the config of a Snakemake command line.
"""

import re
import sys
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from mvdensity_workflow.config.encoding import UTF_8, encoding_of
from mvdensity_workflow.config.thousands import refuse_decimal_comma, refuse_separators
from mvdensity_workflow.config.yaml_size import refuse_oversized

MAX_BYTES = 2**20  # some hundred times the paper's config; a larger file is data, given by mistake

INTEGER_TAG = "tag:yaml.org,2002:int"
FLOAT_TAG = "tag:yaml.org,2002:float"
TEXT_TAG = "tag:yaml.org,2002:str"
MAPPING_TAG = "tag:yaml.org,2002:map"

# Numbers that YAML 1.1 takes for text.
WITH_EXPONENT = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)[eE][-+]?\d+$")  # 1e-2
SIGNED_FRACTION = re.compile(r"[-+]\.[0-9][0-9_]*$")  # -.5
PADDED_NOT_OCTAL = re.compile(r"[-+]?0[0-7_]*[89][0-9_]*$")  # 08

# The values of these keys are text, unless the key is the name of a model's parameter.
TEXT_KEYS = {"output", "reference", "title", "particles", "columns", "weights", "counts", "names"}
TEXT_KEYS |= {"style"}
PARAMETER_KEYS = {"parameters", "sweep"}

KeyPath = tuple[str | int, ...]  # the keys and the positions in lists that lead to a value


class _Loader(yaml.SafeLoader):
    """PyYAML's safe loader, with the numbers described above."""

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        """Name the line of a value that is not of its type, such as the date 2020-13-01."""
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError) as error:
            kind = node.tag.rpartition(":")[2]
            raise ValueError(
                f"line {node.start_mark.line + 1}: {node.value!r:.60} cannot be read as YAML's "
                f"type `{kind}`; put text in quotes"
            ) from error


def _integer(loader: yaml.SafeLoader, node: Any) -> int:
    """Read digits as decimal, even after a leading zero. PyYAML reads 0x1f and 0b11."""
    digits = str(loader.construct_scalar(node)).replace("_", "")
    if digits.lstrip("-+").isdecimal():
        return int(digits)
    return loader.construct_yaml_int(node)


_Loader.add_constructor(INTEGER_TAG, _integer)
# The last argument lists the characters with which such a number can begin.
_Loader.add_implicit_resolver(FLOAT_TAG, WITH_EXPONENT, "-+.0123456789")
_Loader.add_implicit_resolver(FLOAT_TAG, SIGNED_FRACTION, "-+")
_Loader.add_implicit_resolver(INTEGER_TAG, PADDED_NOT_OCTAL, "-+0")


def read_yaml(path: Path) -> dict[str, Any]:
    """The content of a config file. Any fault is a ValueError of one line that names the file."""
    try:
        return _parse(_text_of(path))
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise ValueError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from error
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ValueError(f"{path}: line {line} is not valid YAML: {error.problem}") from error
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from error
    except (ValueError, yaml.YAMLError) as error:
        cause = " ".join(map(str.strip, str(error).splitlines()))
        raise ValueError(f"{path}: {cause}") from error


def _text_of(path: Path) -> str:
    if path.stat().st_size > MAX_BYTES:
        raise ValueError("a config file may have at most 1 MiB")
    data = path.read_bytes()
    encoding = encoding_of(data)
    if encoding != UTF_8:
        raise ValueError(f"the file is {encoding.upper()}; Snakemake needs it saved as UTF-8")
    return data.decode(encoding)


def _parse(text: str) -> dict[str, Any]:
    """Build the values only after checking the tree of nodes, which keeps spellings and lines."""
    refuse_oversized(text)
    loader = _Loader(text)
    root = loader.get_single_node()
    if not isinstance(root, yaml.MappingNode) or root.tag != MAPPING_TAG:
        raise ValueError("a config file must hold keys and values, such as `seed: 1`")
    _check_node(root, ())
    return loader.construct_document(root)


def _check_node(node: yaml.Node, path: KeyPath) -> None:
    """Refuse what YAML allows but nobody means, in this node and in all below it."""
    if isinstance(node, yaml.MappingNode):
        _check_mapping(node, path)
    elif isinstance(node, yaml.SequenceNode):
        refuse_separators(_dotted(path), node.value)
        for position, item in enumerate(node.value):
            _check_node(item, (*path, position))
    else:
        _refuse_base_60(node, path)
        if _holds_text(path):
            _keep_as_text(node)


def _check_mapping(node: yaml.MappingNode, path: KeyPath) -> None:
    dotted = _dotted(path)
    for (_, value), following in pairwise(node.value):
        refuse_separators(dotted, [value, following[0]])  # {points: 1,000} has the key 000
        refuse_decimal_comma(dotted, value, following)
    lines: dict[str, int] = {}
    for key, value in node.value:
        inner = (*path, key.value)
        line = key.start_mark.line + 1
        if key.value in lines:
            first = lines[key.value]
            raise ValueError(f"{_dotted(inner)}: duplicate key, lines {first} and {line}")
        lines[key.value] = line
        _refuse_base_60(key, inner)
        _keep_as_text(key)
        _check_node(value, inner)


def _refuse_base_60(scalar: yaml.Node, path: KeyPath) -> None:
    """YAML 1.1 reads 1:5 as a minute and five seconds, where a range or a ratio is meant."""
    if scalar.tag in (INTEGER_TAG, FLOAT_TAG) and ":" in scalar.value:
        raise ValueError(
            f"{_dotted(path)}: line {scalar.start_mark.line + 1}: YAML reads {scalar.value:.60} as "
            "one number in base 60, and not as a range or a ratio. Write each number out, as in "
            "[1, 2, 3], or put text in quotes"
        )


def _holds_text(path: KeyPath) -> bool:
    """Whether the schema expects text at this place."""
    keys = [part for part in path if isinstance(part, str)]
    return bool(keys) and keys[-1] in TEXT_KEYS and PARAMETER_KEYS.isdisjoint(keys)


def _keep_as_text(scalar: yaml.Node) -> None:
    """Leave 08 and -.5 as text in a name, as YAML 1.1 does.

    Configs rely on that: the name of an experiment fixes its folder and its seeds. A name that
    YAML 1.1 takes for a number, such as 007, needs quotes.
    """
    if PADDED_NOT_OCTAL.match(scalar.value) or SIGNED_FRACTION.match(scalar.value):
        scalar.tag = TEXT_TAG


def _dotted(path: KeyPath) -> str:
    return ".".join(map(str, path))


def check_command_line(arguments: Sequence[str]) -> None:
    """Check what follows --configfile and --config, so that a fault gets one clear line.

    Snakemake reads both before any Snakefile, and shows a traceback for a bad one.
    """
    flag = ""
    for word in arguments:
        if word.startswith("-"):
            flag, _, word = word.partition("=")
        if word and flag in ("--config", "-C"):
            _check_override(word)
        elif word and flag in ("--configfile", "--configfiles"):
            path = Path(word)
            if not path.suffix and not path.exists():
                raise ValueError(f"{word}: no such file. A target goes before --configfile")
            read_yaml(path)
        elif word.endswith((".yaml", ".yml")) and flag in ("", "-n", "--cores"):
            raise ValueError(f"{word} is taken for a target; write --configfile {word}")


def _check_override(word: str) -> None:
    """Snakemake takes KEY=VALUE with a key of the top level. A deeper key goes into the value."""
    path, equals, value = word.partition("=")
    if not equals:
        raise ValueError(
            f"--config {word}: write KEY=VALUE without spaces, as in seed=7. A target goes before "
            "--config"
        )
    top, *inner = path.split(".")
    if inner:
        for key in reversed(inner):
            value = f"{{{key}: {value}}}"
        raise ValueError(f'--config {word}: a key cannot have dots; write --config "{top}={value}"')


if __name__ == "__main__":
    try:
        check_command_line(sys.argv[1:])
    except ValueError as error:
        sys.exit(f"mvdensity: {error}")
