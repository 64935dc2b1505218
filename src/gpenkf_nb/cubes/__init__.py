"""CF NetCDF cubes and the ledger of checkpoints. Knows maps, but not what a home is."""
