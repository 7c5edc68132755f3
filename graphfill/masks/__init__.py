"""What is missing: sampling rules, mask decoding and hole selection."""
