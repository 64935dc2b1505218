"""CF NetCDF cubes, GeoTIFFs and the ledger of checkpoints, for any source of observations."""
