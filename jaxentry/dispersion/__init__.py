"""Monte Carlo: sampling, chunked sweeps and statistics."""
