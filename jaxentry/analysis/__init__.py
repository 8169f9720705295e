"""Questions about a given design: statistics, risk, maps, corridors and zones."""
