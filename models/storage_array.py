"""A storage array that fails about once in a thousand years, by balanced failure biasing. Times are in hours."""

import desim as ds


def is_down(failed):
    controllers, disks = failed
    return controllers == 2 or disks > 2


def array():
    parts = {
        "controller": ds.Component(count=2, failure=ds.Param("controller", 1e-4), repair=0.25),
        "disk": ds.Component(count=8, failure=ds.Param("disk", 2e-5), repair=ds.Param("rebuild", 0.05)),
    }
    return ds.Repairable(parts, repairers=1, down=is_down)


if __name__ == "__main__":
    print(ds.steady_state(array(), cycles=200_000, sample_with="balanced", gradient=True, seed=1))
