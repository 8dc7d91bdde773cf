"""The request-level simulator and the online policies. Importing this file loads no Numba."""
