"""Adaptive importance sampling, for a function of which nothing is known but its values.

`cover` is the way in. It searches for the regions that hold the mean (`search`, with `peaks`), fits
a mixture of normal densities to them (`mixture`), checks the fit, and bounds the part of the mean
that no point can come to (`reach`).
"""
