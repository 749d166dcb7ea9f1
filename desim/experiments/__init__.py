"""Experiments: from a model and a question to a Result."""
