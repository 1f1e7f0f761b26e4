"""To a tolerance with a costly function."""

from sweep.integration.doubling import to_tolerance

__all__ = ["to_tolerance"]
