"""From the publishers' files to batches of located sales."""
