"""Pictures and the interactive map."""
