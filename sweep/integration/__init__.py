"""Integrals and prices to a tolerance, in this process or on a cluster."""
