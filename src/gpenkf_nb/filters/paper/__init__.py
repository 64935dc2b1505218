"""`GPEnKF` and `Grid`: the paper's filters. They know nothing of the local one."""
