"""Read text in any encoding, and write files atomically."""

import codecs
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from markovsd._common.errors import ModelError, ModelWarning, quote, warn
from markovsd.formats import code_pages

MAX_BYTES = 2**30  # bytes
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def explained(failure: str) -> Iterator[None]:
    """Convert an OSError to a ModelError."""
    try:
        yield
    except OSError as error:
        raise ModelError(f"{failure}: {error.strerror}") from None


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    """Return a file's contents, unless it is too large."""
    with explained("cannot be read"), path.open("rb") as file:
        oversize = os.fstat(file.fileno()).st_size > max_bytes
        data = b"" if oversize else file.read(max_bytes + 1)
    if oversize or len(data) > max_bytes:
        raise ModelError(f"the file is larger than {max_bytes >> 20:,} MB")
    return data


def read_text(
    path: Path, max_bytes: int = MAX_BYTES, encoding: str | None = None, hint: str | None = None
) -> str:
    """Return the text, with plain line ends. A `hint` is what the file says of its encoding."""
    data = read_bytes(path, max_bytes)
    text = _decoded_by_guess(data, hint) if encoding is None else _decoded(data, encoding)
    if "\0" in text:
        raise ModelError("this is not text; save it as UTF-8")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = 1 + data.count(b"\n", 0, error.start)
        message = f"line {line}: a character is damaged, or the file is not in {encoding}"
    except (LookupError, TypeError, ValueError):
        message = f"unknown encoding {quote(encoding)}; try 'cp1251' or 'shift_jis'"
    raise ModelError(message)


def _decoded_by_guess(data: bytes, hint: str | None) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return _decoded(data, encoding)
    if b"\0" in data[:200]:  # UTF-16 with no byte order mark
        little = data[1:200:2].count(0) > data[:200:2].count(0)
        return _decoded(data, "utf-16-le" if little else "utf-16-be")
    for likely in "utf-8", hint:
        with suppress(ModelError):
            if likely and not likely.lower().startswith(("utf-16", "utf-32")):
                return _decoded(data, likely)
    return _decoded(data, _code_page(data))


def _code_page(data: bytes) -> str:
    """Guess the encoding of text that is not Unicode, with a warning unless it is Western."""
    guess = code_pages.guess(data)
    if guess is not None:
        advice = "if its names look wrong, give encoding="
        warn(ModelWarning(f"the file is not in UTF-8, and is read as {guess}; {advice}"))
    return guess or code_pages.WESTERN


def write(files: Mapping[Path, str | bytes]) -> None:
    """Write each file under a temporary name, and rename them only once all are complete."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            target = path.resolve()
            if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
                raise ModelError(f"{path} cannot be written: it is read-only, or not a file")
            drafts[target] = target.with_name(f".{secrets.token_hex(8)}.part")
            with drafts[target].open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, drafts[target])
        for path, draft in drafts.items():
            draft.replace(path)
    except (OSError, UnicodeError) as error:
        raise ModelError(f"{path} cannot be written: {getattr(error, 'strerror', error)}") from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):  # it has been renamed, or was never created
                draft.unlink()
