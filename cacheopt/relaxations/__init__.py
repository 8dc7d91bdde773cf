"""Bounds: outer approximation of the full model, and Lagrangian relaxation."""
