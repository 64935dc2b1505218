"""The local, multi-scale filter. docs/local.md gives its equations."""
