"""Objectives and constraints that no single paper owns, and the user's own."""
