"""The form of every statistical test: close to an exact answer, and precise enough for that to mean something."""

import numpy as np

NOT_IPA = ("lr", "fd", "lr+fd")  # among which a pilot chooses


def near(estimate, truth, within=0.03, method=None):
    """Within 4 standard errors of the truth, with a standard error of at most `within` of it (or of 1, if it is 0)."""
    assert estimate.stderr <= within * (abs(truth) or 1), f"too wide: {estimate} for {truth}"
    assert abs(estimate.value - truth) <= 4 * estimate.stderr + 1e-6 * abs(truth) + 1e-12, f"{estimate} is not {truth}"
    methods = [method] if isinstance(method, str) else method
    assert method is None or estimate.method in methods, f"{estimate.method}: {estimate.reason}"


def slope(function, x, step=1e-5):
    return (function(x * (1 + step)) - function(x * (1 - step))) / (2 * step * x)


def stationary(moves, start):
    """The states that `moves(state) -> [(next state, rate)]` reaches, and their long-run probabilities."""
    states, entries = {start: 0}, []
    for state in (order := [start]):
        for other, rate in moves(state):
            if rate and other != state:
                if other not in states:
                    states[other] = len(order)
                    order.append(other)
                entries.append((states[state], states[other], rate))
    generator = np.zeros((len(order), len(order)))
    for i, j, rate in entries:
        generator[i, j] += rate
        generator[i, i] -= rate
    generator[:, 0] = 1
    return dict(zip(order, np.linalg.solve(generator.T, np.eye(len(order))[0]), strict=True))


def long_run(moves, start, reward):
    return sum(p * reward(state) for state, p in stationary(moves, start).items())


def covers(estimates, truth):
    """95% intervals from independent runs: they cover, and their errors in standard errors look standard normal."""
    estimates = list(estimates)
    runs, z = len(estimates), np.array([(e.value - truth) / e.stderr for e in estimates])
    covered = sum(e.low <= truth <= e.high for e in estimates)
    assert covered >= 0.95 * runs - 3.5 * (0.95 * 0.05 * runs) ** 0.5, f"{covered} of {runs} cover"
    assert abs(z.mean()) <= 4 / runs**0.5, f"biased by {z.mean():.2f} standard errors"
    assert abs(np.log(z.std())) <= 4 / (2 * runs) ** 0.5, f"the errors are {z.std():.2f} times the standard errors"
