"""Experiments: `methods` estimate, `running` carries out their plan, and `results` holds what comes of it."""
