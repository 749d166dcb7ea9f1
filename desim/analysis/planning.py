"""How long to simulate a queue, before any run."""

import math
from statistics import NormalDist

from ..errors import ModelError
from .intervals import check_confidence


def run_length(
    load: float,
    *,
    servers: int = 1,
    arrival_rate: float = 1.0,
    arrival_scv: float = 1.0,
    service_scv: float = 1.0,
    precision: float = 0.05,
    confidence: float = 0.95,
) -> float:
    """The time to simulate a GI/G/m queue for, so that its mean wait or length has this relative half-width.

    In heavy traffic the queue is a reflected Brownian motion with drift a = -m mu (1 - load) and variance
    b = m mu (arrival_scv + service_scv), whose time average has the relative variance 2 b / (a^2 t)
    (Whitt 1989). That is divided here by Erlang's chance of waiting, for loads short of the limit.
    An scv is a squared coefficient of variation.
    """
    check_confidence(confidence)
    for name, x, holds in [
        ("load", load, 0 < load < 1),
        ("servers", servers, 1 <= servers <= 1e7 and servers == int(servers)),
        ("arrival_rate", arrival_rate, 0 < arrival_rate < math.inf),
        ("precision", precision, 0 < precision < math.inf),
        (
            "arrival_scv + service_scv",
            arrival_scv + service_scv,
            min(arrival_scv, service_scv) > -1e-9 and arrival_scv + service_scv < math.inf,
        ),
    ]:
        if not holds:
            raise ModelError(f"no run length can be planned with {name} at {x:g}")
    turned_away = 1.0
    for n in range(1, int(servers) + 1):  # Erlang B, then C
        turned_away = load * servers * turned_away / (n + load * servers * turned_away)
    waiting = max(turned_away / (1 - load * (1 - turned_away)), 1e-300)
    relative_variance = 2 * (arrival_scv + service_scv) * load / (arrival_rate * (1 - load) ** 2 * waiting)
    return relative_variance * (NormalDist().inv_cdf((1 + confidence) / 2) / precision) ** 2
