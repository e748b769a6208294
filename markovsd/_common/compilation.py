"""Compile array loops with numba, with a disk cache that follows all of their sources.

numba discards a cached function only when that function's own file changes. But the machine code
also holds the helpers and constants of other files. So a digest of those goes into the function's
qualified name, after which numba names the cache file.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"from markovsd\.([\w.]+) import (\([^)]*\)|.*)")


def compiled(function: Function, **overrides: Any) -> Function:
    """Compile a loop, free of the GIL, and cache it on disk if any cache folder is writable."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    options |= overrides
    try:
        function.__qualname__ += f"_{source_digest(Path(function.__code__.co_filename))}"
        return cast(Function, numba.njit(function, cache=True, **options))
    except (OSError, RuntimeError):  # no sources to read, or no folder to write to
        return cast(Function, numba.njit(function, **options))


@cache
def source_digest(file: Path, package: Path = PACKAGE) -> str:
    """Return a digest of a file and of all that it imports from the package, however indirectly."""
    sources, pending = dict[Path, bytes](), [file]
    while pending:
        if (latest := pending.pop()) not in sources:
            sources[latest] = latest.read_bytes()
            pending += _imported_files(sources[latest], package)
    return hashlib.blake2b(b"".join(sources.values()), digest_size=8).hexdigest()


def _imported_files(source: bytes, package: Path) -> Iterator[Path]:
    for module, names in _IMPORT.findall(source):
        path = package.joinpath(*module.decode().split("."))
        submodules = (path / f"{name.decode()}.py" for name in re.findall(rb"\w+", names))
        yield from filter(Path.is_file, [path.with_suffix(".py"), *submodules])
