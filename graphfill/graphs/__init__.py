"""Samples become a graph: one file for each topology."""
