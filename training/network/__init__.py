"""Fit the networks behind `--find dust` and `--find cracks`: python -m training.network"""
