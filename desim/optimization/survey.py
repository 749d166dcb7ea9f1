"""The runs that a metamodel is fitted to: values and gradients all over a region."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.series import Series
from ..errors import ModelError, SimulationError
from ..experiments.driver import Driver
from ..experiments.results.gathering import gathered
from ..experiments.spending import further_events
from ..experiments.study import Study
from .problem import check_region, in_words
from .regression import Data
from .slopes import ROWS, in_rows, reported, slopes_of

DIAGONALS = 2  # of the region, whose ends are run too


def spread_points(factors: int, count: int) -> np.ndarray:
    """Halton's points, drawn towards the edges, where a polynomial is least sure."""
    from scipy.stats import qmc

    if factors == 1:
        return -np.cos(np.pi * np.linspace(0, 1, count))[:, None]
    return -np.cos(np.pi * qmc.Halton(factors, seed=0).random(count))


@dataclass
class Site:
    coded: np.ndarray  # from -1 to 1
    observed: dict[str, Series]  # the value of each output that was seen, and then its slopes
    is_steady: bool


class Survey:
    def __init__(self, study: Study, region: Mapping[str, tuple[float, float]]) -> None:
        self.study = study
        self.names, self.low, self.high = check_region(study.model, region, "region")
        self.sites: list[Site] = []
        self.events = 0
        self._warnings: list[tuple[str, list[str]]] = []

    def _values(self, coded: np.ndarray) -> dict[str, float]:
        x = (self.low + self.high + coded * (self.high - self.low)) / 2
        return dict(zip(self.names, x.tolist(), strict=True))

    def _place(self, coded: np.ndarray) -> str:
        return f"at {in_words(self._values(coded), 5)}"

    def _visit(self, coded: np.ndarray) -> Site:
        study = replace(
            self.study,
            model=self.study.model.with_params(**self._values(coded)),
            params=self.names,
            gradient=self.study.gradient or True,
            seed=(self.study.seed << 20) + len(self._warnings),
            progress=None,
        )
        study.mixes = False
        finding = Driver(study).find()
        if finding.outcome.interrupted:
            raise KeyboardInterrupt
        (reading,) = finding.readings()
        result, made = reported(finding, reading)
        self.events += result.events + finding.further.piloted + further_events(result)
        self._warnings.append((self._place(coded), result.warnings))
        observed = {}
        for i, (name, slopes) in enumerate(zip(reading.names, slopes_of(reading, made, result), strict=True)):
            series = Series.beside([in_rows(reading.values[[i]]), slopes * ((self.high - self.low) / 2)])
            is_finite = np.isfinite(series.value).all() and np.isfinite(series.errors).all()
            if is_finite and not np.isnan(result[name].stderr):
                observed[name] = series
        return Site(coded, observed, not reading.drifting)

    def _extreme_corners(self) -> list[np.ndarray]:
        """Where all the parameters push the outputs the same way. Points that are spread evenly never come near."""
        names = [name for name in self.study.wanted if all(name in site.observed for site in self.sites)]
        slopes = [np.mean([site.observed[name].value[1:] for site in self.sites], axis=0) for name in names]
        units = [slope / np.linalg.norm(slope) for slope in slopes if slope.any()]
        if not units:
            return []
        _, sizes, directions = np.linalg.svd(units, full_matrices=False)
        signs = np.where(directions[sizes > 0.1 * sizes[0]][:DIAGONALS] < 0, -1.0, 1.0)
        return list(np.unique(np.concatenate([signs, -signs]), axis=0))

    def _visit_corner(self, coded: np.ndarray) -> None:
        """The rest of a region may be of use, even if a corner is not."""
        try:
            site = self._visit(coded)
        except (ModelError, SimulationError) as error:
            self._warnings.append((self._place(coded), [f"answers near this corner cannot be trusted, since {error}"]))
            return
        everywhere = set.intersection(*(set(other.observed) for other in self.sites))
        if site.is_steady and everywhere <= site.observed.keys():
            self.sites.append(site)

    def carry_out(self, count: int | None) -> None:
        """Without a count, the extreme corners are added."""
        factors, report = len(self.names), self.study.progress or (lambda share: None)
        points = spread_points(factors, count or 5 + 4 * factors)
        has_corners = count is None and factors > 1
        for coded in points:
            try:
                self.sites.append(self._visit(coded))
            except ModelError as error:
                raise ModelError(f"the region reaches {self._values(coded)}, where {error}") from None
            report(len(self.sites) / (len(points) + 2 * DIAGONALS * has_corners))
        for coded in self._extreme_corners() if has_corners else ():
            self._visit_corner(coded)
        report(1.0)

    def warnings(self) -> list[str]:
        return gathered(self._warnings, "points")

    def data(self, output: str) -> Data | None:
        """None unless it was observed everywhere. The runs are independent, so each has rows of its own."""
        if not all(output in site.observed for site in self.sites):
            return None
        series, count, each = [site.observed[output] for site in self.sites], len(self.sites), len(self.names) + 1
        errors = np.zeros((count, ROWS, count, each))
        errors[range(count), :, range(count)] = [one.errors for one in series]
        place, axis = np.divmod(np.arange(count * each), each)
        points, observed = np.array([site.coded for site in self.sites]), np.concatenate([one.value for one in series])
        return Data(points[place], axis - 1, place, observed, errors.reshape(count * ROWS, -1))
