"""Speed, measured as ratios within one run. `make benchmark` runs it; all traffic is loopback."""
