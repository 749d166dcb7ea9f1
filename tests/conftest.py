import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Compiled code goes to a folder that this test run's workers share, unless the caller has named one."""
    base = tmp_path_factory.getbasetemp()
    os.environ.setdefault("DESIM_CACHE", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"))
