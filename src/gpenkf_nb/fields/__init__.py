"""A table's values as a field in space and time: its filter, its maps and questions to it."""
