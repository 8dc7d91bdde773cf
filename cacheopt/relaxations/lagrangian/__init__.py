"""Lagrangian relaxation: with multipliers on caches and links the items separate, which gives a bound at any size."""
