"""The cubes of a run on sales: what they hold, and how they are made and read."""
