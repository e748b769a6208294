"""Call a function of the subset: as machine code if that can be had, and else as plain Python."""

import ctypes
import os
import threading
import warnings
from collections.abc import Callable
from typing import Any

from markovsd.simulation.translator.datatypes import fields_of
from markovsd.simulation.translator.image import ROOT, WORD, Image, pack
from markovsd.simulation.translator.statements import translate

PLAIN_PYTHON = "MARKOVSD_PLAIN_PYTHON"  # the environment variable that turns compilation off
_ENTRY_TYPE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)  # a call releases the GIL


class Program:
    """A function of two records, which is compiled when it is first called."""

    def __init__(self, function: Callable[[Any, Any], None]) -> None:
        self._function = function
        self._lock = threading.Lock()
        self._has_tried = False
        self._compiled: Callable[[int, int], None] | None = None

    def is_compiled(self) -> bool:
        """Tell whether calls run as machine code. The first time, this compiles the function."""
        if os.environ.get(PLAIN_PYTHON, "0") not in ("", "0"):
            return False
        with self._lock:
            if not self._has_tried:
                self._compile()
                self._has_tried = True
        return self._compiled is not None

    def _compile(self) -> None:
        try:
            from markovsd.simulation.translator import machine_code

            address, self._engine = machine_code.load(translate(self._function))
            self._compiled = _ENTRY_TYPE(address)
        except (ImportError, OSError, RuntimeError, AttributeError) as error:
            warnings.warn(
                f"the simulator could not be compiled ({error}). It runs as plain Python, with the "
                "same results but about 500 times more slowly; reinstall llvmlite, or ask for a "
                "loose tolerance",
                RuntimeWarning,
                stacklevel=2,
            )

    def run(self, image: Image, job: Any) -> None:
        """Call the function on a copy of an image, and on a job, whose integers it may change."""
        packed, fields = pack(job), fields_of(job.__class__)
        words = {name: field.word for name, field in fields.items() if field.type is int}
        if self.is_compiled() and self._compiled:
            first, second = image.load(), packed.load()
            self._compiled(first.ctypes.data + WORD * ROOT, second.ctypes.data + WORD * ROOT)
            vars(job).update({name: int(second[ROOT + word]) for name, word in words.items()})
        else:
            self._function(image.unpack(), copy := packed.unpack())
            vars(job).update({name: getattr(copy, name) for name in words})
