"""The charts of a run on sales."""
