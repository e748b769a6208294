"""Run a command, and turn what goes wrong into one line."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from markovsd.cli import arguments, commands
from markovsd.errors import MarkovSDError


def main(argv: Sequence[str] | None = None) -> int:
    os.environ["MPLBACKEND"] = "agg"  # figures go to files
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            given = arguments.parser().parse_args(argv)
            getattr(commands, given.command)(given)
            sys.stdout.flush()
        except (MarkovSDError, MemoryError) as error:
            _tell("error", str(error) or "out of memory")
            return 1
        except KeyboardInterrupt:
            return 130
        except BrokenPipeError:  # as after `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _tell("warning", message)
    return 0


def _tell(kind: str, message: str) -> None:
    print(
        f"markovsd: {kind}: {''.join(c if c.isprintable() else ' ' for c in message)}",
        file=sys.stderr,
    )
