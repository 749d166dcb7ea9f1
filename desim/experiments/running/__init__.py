"""Carries out a plan: in pieces, on workers, with checkpoints, until it is told to stop. It knows no statistics."""
