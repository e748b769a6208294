"""Run a command, and print each error or warning as one line."""

import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from typing import TextIO

from markovsd._common.errors import MarkovSDError
from markovsd._common.text.names import printable
from markovsd.cli import arguments, commands


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    os.environ["MPLBACKEND"] = "agg"  # figures go to files
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            _run(argv)
        except (MarkovSDError, MemoryError) as error:
            _print_message("error", str(error) or "out of memory")
            return 1
        except KeyboardInterrupt:
            return 130
        except BrokenPipeError:  # as after `| head`
            return 141
        except OSError as error:
            _print_message("error", f"{error.filename or 'the output'}: {error.strerror or error}")
            return 1
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _print_message("warning", message)
    return 0


def _run(argv: Sequence[str] | None) -> None:
    try:
        line = sys.argv[1:] if argv is None else list(argv)
        given = arguments.parser().parse_args(line, Namespace(line=line))
        commands.COMMANDS[given.command](given)
    finally:  # also after --help, which exits
        _write(sys.stdout, "")


def _print_message(kind: str, message: str) -> None:
    line = printable(message)
    with suppress(OSError):  # there is nowhere left to say so
        _write(sys.stderr, f"markovsd: {kind}: {line}\n")


def _write(stream: TextIO | None, text: str) -> None:
    """Write and flush. What cannot be written is dropped, or Python would try again on exit."""
    if stream is None:  # it was closed before the start
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise
