"""The former place of `Wiring`, for the modules that import it from here."""

from markovsd.rbd.model.block import Wiring

__all__ = ["Wiring"]
