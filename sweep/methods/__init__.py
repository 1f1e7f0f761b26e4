"""Transformations of an integrand that keep its mean, their composition, and its average."""
