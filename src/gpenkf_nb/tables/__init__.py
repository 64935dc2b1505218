"""From any file that a user has to typed rows. Knows nothing of houses."""
