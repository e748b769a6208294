"""Split a long CSV into columns with array operations, making one object for a repeated cell."""

import re

import numpy as np

from markovsd._common.arrays import Integers
from markovsd.formats.tables.column import Column, first_rows
from markovsd.formats.tables.grid import MAX_CELLS

WORD = 8  # bytes that are compared at once
LONGEST = 400  # bytes in a cell
SAMPLE = 20_000  # cells
END = "\r"  # which no text holds once it is read
MASKS = np.array([256**count - 1 for count in range(WORD + 1)], dtype=np.uint64)
MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, so that multiplying by it loses nothing
QUOTED = re.compile(r' *"([^"]*(?:""[^"]*)*)"')


def columns(text: str, delimiter: str, header: int) -> list[Column] | None:
    """Return the cells below a row as `csv` would, or None if only `csv` can read the text."""
    data = text.encode() + b"\n" * (not text.endswith("\n")) + bytes(LONGEST + WORD)
    characters = np.frombuffer(data, np.uint8)
    marks = np.flatnonzero(np.frombuffer(data.translate(_flags(delimiter)), bool))
    if '"' in text:
        is_quote = characters[marks] == ord('"')
        quoted = np.logical_xor.accumulate(is_quote)
        if quoted[-1]:
            return None
        marks = marks[~(quoted | is_quote)]
    marks = np.append(-1, marks)
    row_ends = np.append(0, np.flatnonzero(characters[marks[1:]] == ord("\n")) + 1)
    before, last = row_ends[:-1], row_ends[1:]
    width = int((last - before).max())
    if width * len(last) > MAX_CELLS:
        return None
    found = []
    for place in range(width):
        starts = marks[np.minimum(before + place, last)] + 1
        lengths = np.maximum(marks[np.minimum(before + place + 1, last)] - starts, 0)
        # The rows above are read too: a stray quotation mark there would shift all the others.
        above = _column(data, starts[:header], lengths[:header])
        beneath = _column(data, starts[header:], lengths[header:])
        if above is None or beneath is None:
            return None
        found.append(beneath)
    return found


def _flags(delimiter: str) -> bytes:
    """Return the table that turns each byte into whether it may end a cell."""
    return bytes(chr(code) in f'{delimiter}\n"' for code in range(256))


def _column(data: bytes, starts: Integers, lengths: Integers) -> Column | None:
    """Group equal cells by a hash of their bytes. Return None if two different ones collide."""
    import pandas as pd

    longest = int(lengths.max(initial=0))
    if longest > LONGEST or not len(starts):
        return None
    at_each_byte = np.ndarray((len(data) - WORD + 1,), "<u8", data, strides=(1,))
    words = [
        at_each_byte[starts + offset] & MASKS[np.clip(lengths - offset, 0, WORD)]
        for offset in range(0, longest or 1, WORD)
    ]
    hashes = words[0]
    for word in words[1:]:
        hashes = (hashes ^ (hashes >> np.uint64(29))) * MIXER + word
    sample = hashes[:: 1 + len(hashes) // SAMPLE], hashes[:SAMPLE]
    if all(len(pd.unique(part)) == len(part) for part in sample):  # no repeats to merge
        codes = np.arange(len(hashes))
    else:
        codes, distinct = pd.factorize(hashes)
        first = first_rows(codes, len(distinct))
        if words[1:] and not all(np.array_equal(word[first][codes], word) for word in words):
            return None
        words = [word[first] for word in words]
    padded = np.stack([*words, np.full_like(words[0], ord(END))], axis=1).astype("<u8", copy=False)
    cells = _unquoted(padded.tobytes().translate(None, b"\0")[:-1].decode())
    return None if cells is None else Column(cells, codes)


def _unquoted(text: str) -> list[str] | None:
    """Split the cells apart, unless one has a quotation mark out of place."""
    if text.startswith('"') and text.endswith('"'):
        cells = text[1:-1].split(f'"{END}"')
        if text.count('"') == 2 * len(cells) == 2 * (text.count(END) + 1):
            return cells
    cells = text.split(END)
    if '"' not in text and " " not in text:
        return cells
    for place, cell in enumerate(cells):
        if '"' not in cell:
            cells[place] = cell.lstrip(" ")
        elif match := QUOTED.fullmatch(cell):
            cells[place] = match[1].replace('""', '"')
        else:
            return None
    return cells
