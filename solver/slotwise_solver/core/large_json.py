"""Parsing large JSON in pieces. One call of a parser holds the interpreter's lock until it is done."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from msgspec import MsgspecError, Raw
from msgspec.json import Decoder

PIECE_BYTES = 2**22
_DEEPEST, _MOST_PARTS = 8, 2**17  # more than a scenario has; each level reads the text once more
_SPLITTER = Decoder(dict[str, Raw] | list[Raw])

Parser = Callable[[Any], Any]


def in_pieces(parse: Parser, text: bytes | bytearray | str) -> Any:
    """What `parse(text)` returns or raises, while other threads run between the pieces."""
    if len(text) > PIECE_BYTES:
        with suppress(MsgspecError, ValueError, RecursionError):  # `parse` decides, and says where
            return _parsed(parse, Raw(text), _DEEPEST)
    return parse(text)


def _parsed(parse: Parser, text: Raw, depth: int) -> Any:
    if len(text) <= PIECE_BYTES or not depth or len(parts := _SPLITTER.decode(text)) > _MOST_PARTS:
        return parse(bytes(text))
    if isinstance(parts, list):
        return [_parsed(parse, part, depth - 1) for part in parts]
    return {key: _parsed(parse, part, depth - 1) for key, part in parts.items()}
