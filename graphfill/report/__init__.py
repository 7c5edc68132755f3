"""What a run found, as JSON, CSV, HTML and pictures."""
