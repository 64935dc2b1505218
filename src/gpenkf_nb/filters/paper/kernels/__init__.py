"""The compiled loops of the paper's filters. They know only arrays."""
