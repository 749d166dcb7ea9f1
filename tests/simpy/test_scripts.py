"""Scripts print under desim what they print under SimPy, on either engine."""

import sys
from pathlib import Path

import pytest
from scripts import printed, program

from desim.compiler import program as programs

ROOT = Path(__file__).parent.parent.parent
SAMPLES = Path(__file__).parent / "samples"
BENCHMARKS = sorted((ROOT / "benchmarks" / "simpy_scripts").glob("*.py"))


@pytest.mark.parametrize("seeds", [range(25), pytest.param(range(25, 100), marks=pytest.mark.slow)], ids=str)
def test_random_programs_give_the_same_trace(seeds):
    for seed in seeds:
        expected = printed(program(seed), "simpy")
        assert len(expected) > 500 and printed(program(seed), "python") == expected, seed


@pytest.mark.slow
@pytest.mark.parametrize("seed", [15, 79])
def test_random_programs_give_the_same_trace_when_compiled(seed):
    assert printed(program(seed), "compiled") == printed(program(seed), "simpy")


@pytest.mark.parametrize(
    "path", [pytest.param(path, marks=pytest.mark.slow) for path in BENCHMARKS], ids=lambda p: p.stem
)
def test_the_benchmarks_scripts(path):
    """Long enough for garbage to be collected, and for results to be read back by columns."""
    source = path.read_text()
    assert printed(source, "compiled", 12000) == printed(source, "simpy", 12000)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_printing_logging_pandas_globals_closures_and_exceptions():
    source = (SAMPLES / "idioms.py").read_text()
    expected = printed(source, "simpy", 150)
    assert (
        "WARNING stay:" in expected
        and "np.int64(" in expected
        and "nan inf" in expected
        and "KeyError('b')" in expected
    )
    assert printed(source, "python", 150) == expected
    assert printed(source, "compiled", 150) == expected


def test_a_script_is_found_in_the_cache_until_it_is_edited(monkeypatch, tmp_path):
    monkeypatch.setenv("DESIM_CACHE", str(tmp_path))
    lowerings, lowered = [], programs.lowered
    monkeypatch.setattr(programs, "lowered", lambda *args: lowerings.append(1) or lowered(*args))
    source = (ROOT / "benchmarks" / "simpy_scripts" / "stores.py").read_text()
    for text, count in ((source, 1), (source, 1), (source.replace("part.colour ==", "part.colour !="), 2)):
        monkeypatch.setattr(programs, "_programs", {})
        assert printed(text, "compiled", 50) == printed(text, "simpy", 50) and len(lowerings) == count


def test_draws_are_the_same_bit_for_bit_and_leave_the_same_state(monkeypatch):
    units, lay_out = [], programs.lay_out

    def noting(*args):
        found = lay_out(*args)
        units.append(found[0].unit)
        return found

    monkeypatch.setattr("desim.compiler.session.lay_out", noting)
    source = (SAMPLES / "draws.py").read_text()
    assert printed(source, "compiled") == printed(source, "simpy")
    called_back = {site.call.partition("(")[0] for site in units[0].sites if site.call.startswith("a0.")}
    expected = {"a0.sample", "a0.randrange", "a0.binomial", "a0.normal", "a0.gamma", "a0.poisson"}
    assert called_back == expected or sys.platform != "linux"  # elsewhere NumPy may not export its functions
