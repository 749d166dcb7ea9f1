"""Estimates and intervals from plain arrays, whichever simulator made them."""
