"""The best size of each cache, for a policy on a log."""
