"""Bounds that anyone can check: writing a certificate, and the verifier, which imports nothing else of ours."""
