"""One fast server, two slower ones or four slow ones? The three are compared on common random numbers."""

import desim as ds


def desk(servers):
    """The same total speed, however it is divided. Each server beyond the first brings a discount."""
    service = ds.Gamma(shape=0.5, scale=2 * servers * 0.8)
    station = ds.Station(arrivals=ds.Exponential(rate=1), service=service, servers=servers)
    return ds.Network({"desk": station}, metrics={"cost": f"desk.sojourn + {3 / servers**0.5}"})


if __name__ == "__main__":
    comparison = ds.compare(
        {n: desk(n) for n in (1, 2, 4)}, outputs=["cost"], minimize="cost", indifference=0.05, seed=1
    )
    print(comparison)
    for servers, gap in comparison.with_best("cost").items():
        print(f"{servers} less the best of the others: {gap}")
