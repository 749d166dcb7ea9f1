"""How often a fit warns of good data and of bad, and how often its interval for the mean covers.

python benchmarks/fits.py [DATA SETS OF EACH KIND AND SIZE]
"""

import sys

import numpy as np

import desim as ds

SIZES = (30, 300, 3000)


def stamped(gaps):
    """The gaps between timestamps in whole minutes."""
    return np.diff(np.floor(gaps.cumsum()))


def with_zero(data):
    return np.r_[data[1:], 0.0]


def daily(rng, size, swing, days):
    moments = np.sort(rng.uniform(0, days, 2 * size))
    return 1440 * np.diff(moments[rng.uniform(0, 2, 2 * size) < 1 + swing * np.sin(2 * np.pi * moments)])


GOOD = {  # with the true mean
    "exponential": (lambda rng, n: rng.exponential(7, n), 7),
    "lognormal, sigma 1": (lambda rng, n: rng.lognormal(-0.5, 1, n), 1),
    "gamma 0.5": (lambda rng, n: rng.gamma(0.5, 4, n), 2),
    "gamma 9, in tenths, one zero": (lambda rng, n: with_zero(rng.gamma(9, 1, n).round(1)), 9),
    "Weibull 2, in whole minutes": (lambda rng, n: (6 * rng.weibull(2, n)).round(), 3 * np.pi**0.5),
    "Poisson stream, stamped, gaps of 3": (lambda rng, n: stamped(rng.exponential(3, n)), 3),
    "Poisson stream, stamped, gaps of 0.5": (lambda rng, n: stamped(rng.exponential(0.5, n)), 0.5),
}
BAD = {
    "daily swing of 50%, 10 days": lambda rng, n: daily(rng, n, 0.5, 10),
    "daily swing of 50%, 1 day": lambda rng, n: daily(rng, n, 0.5, 1),
    "neighbours correlated 0.3": lambda rng, n: np.convolve(rng.gamma(2, 1, n), [1, 1 / 3], "valid"),
    "two humps": lambda rng, n: rng.gamma(9, 1, n) * rng.choice([1, 4], n),
}


def covers(fit, mean):
    """By the delta method."""
    arguments = {name.rpartition(".")[2]: x for name, x in fit.params.items()}
    found = fit.law.moments()[0]
    moved = (type(fit.law)(**arguments | {name: x + 1e-6}).moments()[0] for name, x in arguments.items())
    slopes = (np.array(list(moved)) - found) / 1e-6
    return abs(found - mean) <= 1.96 * np.sqrt(slopes @ fit.covariance @ slopes)


def main(count):
    rng = np.random.default_rng(1)
    print(f"| Data | Warned, of {count} sets of {', '.join(map(str, SIZES))} | Mean covered |\n|---|---|---|")
    for name, (make, mean) in (GOOD | {name: (make, None) for name, make in BAD.items()}).items():
        fits = [[ds.fit(None, make(rng, size), name) for _ in range(count)] for size in SIZES]
        warned = ", ".join(f"{np.mean([bool(fit.warnings) for fit in row]):.0%}" for row in fits)
        covered = ", ".join(f"{np.mean([covers(fit, mean) for fit in row]):.0%}" for row in fits if mean)
        print(f"| {name} | {warned} | {covered} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
