"""The estimators. They know nothing of houses, and of no file but their own saved state."""
