"""Learning the terms' variances, lengths and memories, all from one likelihood."""
