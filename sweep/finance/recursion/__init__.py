"""Barriers and lookbacks on one lognormal asset, by one quadrature for each date.

`trade` turns a trade into a random walk and a payoff on its end. `expectation` values that payoff
and bounds the error, and `walk` carries the walk's density from date to date.
"""
