"""The former place of `stores_for`, for the modules that import it from here."""

from markovsd.rbd.model.maintenance import stores_for

__all__ = ["stores_for"]
