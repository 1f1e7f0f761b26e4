"""Speed, memory and scale. `python -m benchmarks --help` lists them."""
