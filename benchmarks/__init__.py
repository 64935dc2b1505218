"""Speed, memory and accuracy beside the peers. Run `./run python -m benchmarks`."""
