"""Refuse a YAML text that stands for too much data, before any of that data is built.

An alias repeats an earlier value, which may hold aliases itself. So a few hundred bytes can stand
for billions of entries (the "billion laughs"). One pass over the parser's events adds up the size
that the document has with its aliases expanded, and stops as soon as a limit is passed.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import yaml

# With aliases expanded. An entry is a scalar, a list or a mapping; keys are not counted as entries.
MAX_ENTRIES = 10**5  # PyYAML takes a few seconds to read so many
MAX_CHARACTERS = 10**7  # in all keys and scalars: a hundred for each entry
MAX_DEPTH = 100  # the code that reads a config is recursive, and Python allows 1,000 calls
MAX_KEY = 1024  # characters, as YAML allows in `key: value`. Each message about a key repeats it

FAST_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # PyYAML may be built without libyaml


class _Size(NamedTuple):
    """The size of one value. Its `depth` is how deep lists and mappings nest: 0 for a scalar."""

    entries: int
    characters: int
    depth: int


@dataclass
class _Collection:
    """A list or a mapping whose end is still to come."""

    anchor: str | None
    is_mapping: bool
    entries_before: int
    characters_before: int
    depth: int = 1
    children: int = 0  # in a mapping, keys and values alternate


def refuse_oversized(text: str) -> None:
    """Raise a ValueError that names the line at which the text passes a limit."""
    try:
        _count(yaml.parse(text, FAST_LOADER))
    except yaml.YAMLError:
        # The two parsers differ a little, and the slow one decides what is valid.
        _count(yaml.parse(text, yaml.SafeLoader))


def _count(events: Iterable[yaml.Event]) -> None:
    counter = _Counter()
    for event in events:
        try:
            counter.take(event)
        except ValueError as error:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise ValueError(f"line {line}: {error}") from error


class _Counter:
    """Keeps the size of the document so far, and that of each value which has an anchor."""

    def __init__(self) -> None:
        self._entries = 0
        self._characters = 0
        self._open: list[_Collection] = []  # from the outermost to the innermost
        self._anchored: dict[str | None, _Size] = {}

    def take(self, event: yaml.Event) -> None:
        if isinstance(event, yaml.ScalarEvent):
            size = _Size(entries=1, characters=len(event.value), depth=0)
            self._add(size)
            self._finish(event.anchor, size)
        elif isinstance(event, yaml.AliasEvent):
            size = self._size_of_alias(event.anchor)
            self._add(size)
            self._finish(None, size)
        elif isinstance(event, yaml.CollectionStartEvent):
            is_mapping = isinstance(event, yaml.MappingStartEvent)
            collection = _Collection(event.anchor, is_mapping, self._entries, self._characters)
            self._add(_Size(entries=1, characters=0, depth=1))
            self._open.append(collection)
        elif isinstance(event, yaml.CollectionEndEvent):
            collection = self._open.pop()
            entries = self._entries - collection.entries_before
            characters = self._characters - collection.characters_before
            self._finish(collection.anchor, _Size(entries, characters, collection.depth))

    def _size_of_alias(self, anchor: str | None) -> _Size:
        if anchor in self._anchored:
            return self._anchored[anchor]
        if any(collection.anchor == anchor for collection in self._open):
            raise ValueError(f"the alias *{anchor} lies within the value that it stands for")
        raise ValueError(f"the alias *{anchor} has no anchor &{anchor} before it")

    def _add(self, size: _Size) -> None:
        """Count what begins at the current place, and check the limits."""
        if not self._is_at_key():
            self._entries += size.entries
        elif size.depth > 0:
            raise ValueError("a key must be a name, and not a list or a mapping")
        elif size.characters > MAX_KEY:
            raise ValueError(f"a key may have at most {MAX_KEY:,} characters")
        self._characters += size.characters

        expanded = "with its aliases written out"
        if self._entries > MAX_ENTRIES:
            raise ValueError(f"a config may have at most {MAX_ENTRIES:,} entries, {expanded}")
        if self._characters > MAX_CHARACTERS:
            raise ValueError(f"a config may have at most {MAX_CHARACTERS:,} characters, {expanded}")
        if len(self._open) + size.depth > MAX_DEPTH:
            raise ValueError(f"a config may be nested at most {MAX_DEPTH} deep, {expanded}")

    def _finish(self, anchor: str | None, size: _Size) -> None:
        """Note a complete value under its anchor, and in the collection around it."""
        if anchor is not None:
            self._anchored[anchor] = size
        if self._open:
            parent = self._open[-1]
            parent.children += 1
            parent.depth = max(parent.depth, size.depth + 1)

    def _is_at_key(self) -> bool:
        return bool(self._open) and self._open[-1].is_mapping and self._open[-1].children % 2 == 0
