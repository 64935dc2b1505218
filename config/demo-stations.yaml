# The `demo_stations` target: simulated readings at made-up stations, with no network.
# Like demo.yaml, it stands alone.

data:
  simulate: 90
  above: 30

runs:
  detailed:
    method: local
