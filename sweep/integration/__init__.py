"""Prices to a tolerance, in this process."""
