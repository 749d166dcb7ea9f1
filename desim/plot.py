"""Pictures of runs and results. They need the extra "plot"."""

from .report.plots import convergence, coverage, path, progress, sensitivities, what_if

__all__ = ["convergence", "coverage", "path", "progress", "sensitivities", "what_if"]
