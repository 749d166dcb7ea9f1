"""Metamodels: formulas fitted to runs, which answer what-if questions at once."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..analysis.display import Section, Shown
from ..analysis.estimate import Estimate
from ..analysis.intervals import check_confidence, t_quantile
from ..errors import ModelError, UnknownName, suggest
from ..experiments.regime import regime
from ..experiments.results.draft import listed
from ..experiments.results.storage import read_json, to_json, write_atomically
from ..experiments.study import Study
from ..inputs.expressions import is_number
from ..kernel.model import Model
from ..kernel.simulation import check_count
from .regression import FREEDOM, Data, Polynomial, exponents, fitted
from .survey import Survey

FORMAT = 2  # 1 has no allowance for the terms that were left out
HIGHEST_DEGREE, MOST_TERMS = 7, 250


def _best(data: Data, highest: np.ndarray) -> Polynomial | None:
    """The degree, and whether to take logarithms, that predict best for points left out."""
    factors = len(highest)
    fits, values = [], data.observed[data.axis < 0]
    for degree in range(HIGHEST_DEGREE + 1):
        terms = (
            math.comb(factors + degree, degree) if np.isinf(highest).all() else len(exponents(factors, degree, highest))
        )
        if degree > 1 and terms > min(len(data.observed) / 1.5, MOST_TERMS):
            break
        fits += [
            fitted(data, exponents(factors, degree, highest), log)
            for log in ((False, True) if values.min() > 0 else (False,))
        ]
    usable = [fit for fit in fits if fit is not None and math.isfinite(fit.error)]
    least = min((fit.error for fit in usable), default=0.0)
    good = [fit for fit in usable if fit.error <= 1.15 * least + 1e-9 * np.abs(values).max()]
    return next((fit for fit in good if fit.valid), good[0] if good else None)


def _restored(key: str, x: Any) -> Any:
    return (
        np.array(x, int if key in ("powers", "omitted") else float)
        if isinstance(x, list)
        else math.nan
        if x is None
        else x
    )


@dataclass(repr=False, eq=False)
class Metamodel(Shown):
    """`predict(mu=1.2)` gives an Estimate of each output, whose error includes the formula's own misfit."""

    region: dict[str, tuple[float, float]]
    _fits: dict[str, Polynomial]
    defaults: dict[str, float] = field(default_factory=dict)  # for parameters that a question leaves out
    confidence: float = 0.95
    events: int = 0
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def fit(
        cls, model: Model, region: Mapping[str, tuple[float, float]], *, points: int | None = None, **keywords: Any
    ) -> Metamodel:
        """Run the model at `points` places in the region, and fit each output's values and gradients.

        It takes the keywords of `steady_state` or, when `replications` is given or the model has a horizon, those of
        `transient`, for each run. The runs' warnings become its own.
        """
        steady, notes = regime([model], keywords)
        survey = Survey(Study.of(model, steady, {"gradient": True, **keywords}), region)
        survey.carry_out(None if points is None else check_count("points", points, 3))
        names, study = survey.names, survey.study
        fits = {
            name: fit
            for name in study.wanted
            if (data := survey.data(name)) and (fit := _best(data, survey.highest_powers()))
        }
        notes += survey.warnings()
        if missing := [name for name in study.wanted if name not in fits]:
            notes.append(f"left out, since not observed all over the region: {', '.join(missing)}")
        if untrusted := [name for name, fit in fits.items() if not fit.trusted]:
            notes.append(
                f"the formula for {listed(untrusted)} misses a point that was left out by more than its interval "
                "allows; narrow the region, or give more points="
            )
        ends = zip(survey.low.tolist(), survey.high.tolist(), strict=True)
        defaults = {name: study.values[name] for name in names}
        return cls(dict(zip(names, ends, strict=True)), fits, defaults, study.confidence, survey.events, notes)

    def _coded(self, values: Mapping[str, float]) -> np.ndarray:
        for name in values:
            if name not in self.region:
                raise UnknownName(f'the metamodel has no parameter "{name}"; {suggest(name, self.region)}')
        coded = []
        for name, (low, high) in self.region.items():
            x = values.get(name, self.defaults.get(name))
            if x is None or not is_number(x):
                raise ModelError(f'give a number for "{name}", from {low:g} to {high:g}')
            if not low - 1e-9 * (high - low) <= x <= high + 1e-9 * (high - low):
                raise ModelError(
                    f"{name} = {x:g} is outside the metamodel's region, {low:g} to {high:g}; fit a wider one"
                )
            coded.append((2 * x - low - high) / (high - low))
        return np.array(coded)

    def _estimate(self, value: float, stderr: float, logarithm: bool = False) -> Estimate:
        reach = float(t_quantile((1 + self.confidence) / 2, FREEDOM)) * stderr
        if logarithm:
            return Estimate(
                math.exp(value), math.exp(value) * stderr, math.exp(value - reach), math.exp(value + reach), "metamodel"
            )
        return Estimate(value, stderr, value - reach, value + reach, "metamodel")

    def predict(self, /, **values: float) -> dict[str, Estimate]:
        coded = self._coded(values)
        return {name: self._estimate(*fit.at(coded), fit.logarithm) for name, fit in self._fits.items()}

    def _fit(self, output: str) -> Polynomial:
        if output not in self._fits:
            raise UnknownName(f'the metamodel has no output "{output}"; {suggest(output, self._fits)}')
        return self._fits[output]

    def coefficients(self, output: str) -> dict[str, Estimate]:
        """Of each term, with factors coded from -1 to 1. `validation` says whether they are of the logarithm."""
        fit = self._fit(output)
        terms = [
            " * ".join(name for name, power in zip(self.region, row, strict=True) for _ in range(power)) or "1"
            for row in fit.powers
        ]
        return {
            term: self._estimate(float(c), math.sqrt(max(v, 0)))
            for term, c, v in zip(terms, fit.coefficients, np.diag(fit.covariance), strict=True)
        }

    def validation(self, output: str) -> dict[str, Any]:
        """`error` is the root mean square error for points left out, and `valid` whether noise alone explains it."""
        fit = self._fit(output)
        return {
            "error": fit.error,
            "valid": fit.valid,
            "degree": int(fit.powers.sum(axis=1).max()),
            "logarithmic": fit.logarithm,
        }

    def _data(self) -> dict[str, Any]:
        fits = {
            name: {k: x.tolist() if isinstance(x, np.ndarray) else x for k, x in asdict(fit).items()}
            for name, fit in self._fits.items()
        }
        plain = {name: getattr(self, name) for name in ("region", "defaults", "confidence", "events", "warnings")}
        return {"format": FORMAT, "kind": "metamodel", **plain, "outputs": fits}

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(path, to_json(self._data()).encode())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Metamodel:
        data = read_json(path, "metamodel", FORMAT)
        try:
            fits = {
                name: Polynomial(**{key: _restored(key, x) for key, x in f.items()})
                for name, f in data["outputs"].items()
            }
            region = {name: (float(low), float(high)) for name, (low, high) in data["region"].items()}
            defaults = {name: float(x) for name, x in data["defaults"].items()}
            check_confidence(data["confidence"])
            if not all(-math.inf < low < high < math.inf for low, high in region.values()):
                raise ValueError("the region is empty")
            for fit in fits.values():
                fit.check(len(region))
            return cls(region, fits, defaults, data["confidence"], int(data["events"]), [*map(str, data["warnings"])])
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise ModelError(f"{path}: this metamodel is damaged: {error!r}") from None

    def _heading(self) -> str:
        return "region: " + ", ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in self.region.items())

    def _sections(self) -> list[Section]:
        checks = {name: self.validation(name) for name in self._fits}
        rows = [
            [
                n,
                f"degree {c['degree']}" + ", of the logarithm" * c["logarithmic"],
                f"{c['error']:.2g}",
                "yes" if c["valid"] else "no",
            ]
            for n, c in checks.items()
        ]
        return [Section(["output", "polynomial", "error for points left out", "within noise"], rows)]
