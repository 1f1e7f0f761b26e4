"""Figures for a paper, drawn by matplotlib from a store or a dataset."""
