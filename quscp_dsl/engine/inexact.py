"""What the default method asks of a back end that only improves on a point."""

STATIONARITY = 1e-4  # a sampler's last digits cost many calls and change nothing that matters
ACCEPTABLE_STATIONARITY = 1e-3  # enough once no step makes progress
IDLE_ITERATIONS = 6  # in a row without progress, before the run is stalled
