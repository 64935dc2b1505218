"""NetCDF price cubes and checkpoints."""
