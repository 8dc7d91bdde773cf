"""Streams of requests: drawn, or replayed from a log."""
