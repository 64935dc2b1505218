"""Errors, coverage, baselines and the table of scores, for any source of observations."""
