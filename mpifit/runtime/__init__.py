"""Executors, checkpoints, the results store and progress. Knows no phylogenetics."""

import time

# A command imports the runtime before anything else, so this is when it started.
STARTED = time.time()
