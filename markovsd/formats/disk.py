"""Read text in whatever encoding it was saved, and write files whole or not at all."""

import codecs
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from markovsd._common.errors import ModelError

LARGEST = 2**30  # bytes
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def explained(failure: str) -> Iterator[None]:
    """Turn a refusal by the operating system into a ModelError."""
    try:
        yield
    except OSError as error:
        raise ModelError(f"{failure}: {error.strerror}") from None


def read_bytes(path: Path, largest: int = LARGEST) -> bytes:
    """Return a file's contents, unless it is too large."""
    with explained("cannot be read"), path.open("rb") as file:
        oversize = os.fstat(file.fileno()).st_size > largest
        data = b"" if oversize else file.read(largest + 1)
    if oversize or len(data) > largest:
        raise ModelError(f"the file is larger than {largest >> 20:,} MB")
    return data


def read_text(path: Path, largest: int = LARGEST) -> str:
    """Return the text, with plain line ends."""
    data = read_bytes(path, largest)
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:200]:  # UTF-16 with no mark
        encodings = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    for encoding in encodings or ("utf-8", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            if encodings == ["utf-8"]:
                line = 1 + data.count(b"\n", 0, error.start)
                raise ModelError(f"line {line}: a character is damaged; retype it") from None
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise ModelError("this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def write(files: Mapping[Path, str | bytes]) -> None:
    """Write each file beside its place, and move them in only once all are complete."""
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
            with suppress(OSError):  # it has been moved in, or was never made
                draft.unlink()
