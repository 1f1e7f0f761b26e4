"""Adaptive importance sampling: find where |f| φ has its mass, and cover that with a mixture."""
