"""Models that are written as processes, on the kernel's clocks."""
