"""The tests of a run on sales, and the scores that only prices have."""
