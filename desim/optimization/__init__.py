"""From gradients to decisions: optimisers, designed experiments and metamodels."""
