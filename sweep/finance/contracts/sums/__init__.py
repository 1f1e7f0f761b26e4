"""Closed forms and controls for any payoff on a sum of prices, for each family of dynamics.

`gaussian` and `active` serve log prices that are Gaussian, at a cost linear in the dimension, and
`conditional` those that are Gaussian given the variance's path. `dense` and `dense_active` are the
paper's Asian option on the paper's own drivers, with full matrices.
"""
