"""The estimators: validation, state and the order of steps. Nothing here knows of houses."""
