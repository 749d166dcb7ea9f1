"""The GSMP kernel: models, clocks, the event list and the loop. It knows nothing of gradients or statistics."""
