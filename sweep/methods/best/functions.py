"""`best` for an integrand of which nothing is known but its values."""

from sweep.methods.best.version_1 import choose

__all__ = ["choose"]
