"""Many jobs: planning a batch, and running it here, in processes or on a cluster."""
