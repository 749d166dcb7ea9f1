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
from ..kernel.model import declared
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


def usual_points(factors: int, whole: int) -> int:
    """A run gives no slope in a whole number, so those need more."""
    return 5 + 4 * factors + 4 * whole * (factors > 1)


@dataclass
class Site:
    coded: np.ndarray  # from -1 to 1
    observed: dict[str, Series]  # the value of each output that was seen, and then its slopes
    is_steady: bool


class Survey:
    def __init__(self, study: Study, region: Mapping[str, tuple[float, float]]) -> None:
        self.study = study
        self.names, self.low, self.high = check_region(study.model, region, "region")
        self.is_whole = np.array([name in declared(study.model).whole for name in self.names])
        if (self.is_whole & ((self.low % 1 != 0) | (self.high % 1 != 0))).any():
            raise ModelError("the region of a parameter that is a whole number must end at whole numbers")
        self.sites: list[Site] = []
        self.events = 0
        self._warnings: list[tuple[str, list[str]]] = []

    def _values(self, coded: np.ndarray) -> dict[str, float]:
        x = (self.low + self.high + coded * (self.high - self.low)) / 2
        return dict(zip(self.names, np.where(self.is_whole, x.round(), x).tolist(), strict=True))

    def highest_powers(self) -> np.ndarray:
        """A whole number's few values can tell no more apart."""
        levels = [len({site.coded[i] for site in self.sites}) for i in range(len(self.names))]
        return np.where(self.is_whole, np.array(levels) - 1, np.inf)

    def _place(self, coded: np.ndarray) -> str:
        return f"at {in_words(self._values(coded), 5)}"

    def _visit(self, coded: np.ndarray) -> Site:
        smooth = [name for name, is_whole in zip(self.names, self.is_whole, strict=True) if not is_whole]
        rounded = (2 * np.array(list(self._values(coded).values())) - self.low - self.high) / (self.high - self.low)
        coded = np.where(self.is_whole, rounded, coded)
        study = replace(
            self.study,
            model=self.study.model.with_params(**self._values(coded)),
            params=smooth or None,
            gradient=bool(smooth) and (self.study.gradient or True),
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
        slopes, scales = slopes_of(reading, made, result) if smooth else [], (self.high - self.low)[~self.is_whole] / 2
        for i, name in enumerate(reading.names):
            series = Series.beside([in_rows(reading.values[[i]]), *(x * scales for x in slopes[i : i + 1])])
            is_finite = np.isfinite(series.value).all() and np.isfinite(series.errors).all()
            if is_finite and not np.isnan(result[name].stderr):
                observed[name] = series
        return Site(coded, observed, not reading.drifting)

    def _mean_slopes(self, name: str) -> np.ndarray:
        """Those in whole numbers come from a plane through the values."""
        observed = np.array([site.observed[name].value for site in self.sites])
        places = np.array([[*site.coded, 1.0] for site in self.sites])
        slopes = np.linalg.lstsq(places, observed[:, 0], rcond=None)[0][:-1]
        slopes[~self.is_whole] = observed[:, 1:].mean(axis=0)
        return np.asarray(slopes)

    def _extreme_corners(self) -> list[np.ndarray]:
        """Where all the parameters push the outputs the same way. Points that are spread evenly never come near."""
        names = [name for name in self.study.wanted if all(name in site.observed for site in self.sites)]
        slopes = [self._mean_slopes(name) for name in names]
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
        points = spread_points(factors, count or usual_points(factors, int(self.is_whole.sum())))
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
        axes = np.append(-1, np.flatnonzero(~self.is_whole))
        series, count, each = [site.observed[output] for site in self.sites], len(self.sites), len(axes)
        errors = np.zeros((count, ROWS, count, each))
        errors[range(count), :, range(count)] = [one.errors for one in series]
        place, axis = np.divmod(np.arange(count * each), each)
        points, observed = np.array([site.coded for site in self.sites]), np.concatenate([one.value for one in series])
        return Data(points[place], axes[axis], place, observed, errors.reshape(count * ROWS, -1))
