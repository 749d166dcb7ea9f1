import math
import os
import signal
import threading

import pytest

from desim.cli import main
from desim.compiler import machine


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Compiled code goes to a folder that this test run's workers share, unless the caller has named one."""
    base = tmp_path_factory.getbasetemp()
    os.environ.setdefault("DESIM_CACHE", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"))


@pytest.fixture(scope="session", autouse=True)
def no_tuners():
    """The tests keep every core busy, so a run that proves long does best to tune its own code, and soon.

    Tuning is most of the suite's time, and `engine="compiled"` waits for it. So only tests of the engines ask for that:
    any other run that fell back to the interpreter would warn, which fails the test.
    """
    machine.WORTH_TUNING, machine.PATIENCE = math.inf, 0.8


@pytest.fixture
def ctrl_c():
    """A function that presses Ctrl-C after so many seconds."""
    before, timers = signal.signal(signal.SIGINT, signal.default_int_handler), []

    def press(seconds):
        timers.append(threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGINT)))
        timers[-1].start()

    yield press
    for timer in timers:
        timer.cancel()
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def desim(capsys):
    """A function that runs a command. It gives what that printed, or its error if it is to fail."""

    def call(*arguments, code=0):
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert end.value.code == code, err
        return out if code == 0 else err

    return call
