"""Where randomness and parameters enter a model."""
