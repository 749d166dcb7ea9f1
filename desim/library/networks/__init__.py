"""Queueing networks: a description (spec.py) is assembled into running stations made of small parts."""
