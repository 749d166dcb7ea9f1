"""Pictures of runs and results. They need the extra "plot"."""

from .report.plots import convergence, coverage, fit, path, progress, sensitivities, what_if

__all__ = ["convergence", "coverage", "fit", "path", "progress", "sensitivities", "what_if"]
