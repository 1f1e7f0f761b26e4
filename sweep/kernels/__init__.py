"""Compiled loops: arrays in, arrays out.

A block is laid out coordinate by point, so that every inner loop runs over points and vectorises.
"""
