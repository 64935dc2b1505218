"""The house side of the printed maps and the page: all that `plots` is told of a run on sales."""
