"""Rows of place, time and value, from any source: reading a table of them, and batches."""
