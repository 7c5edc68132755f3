"""How good a fill is: against the truth, or estimated without it."""
