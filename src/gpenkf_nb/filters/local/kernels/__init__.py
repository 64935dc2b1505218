"""The compiled loops of the local filter. They know only arrays."""
