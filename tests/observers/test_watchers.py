"""An observer that is not copied sees the run that the result is of, or the result says that it did not."""

import pytest
from zoo import Ticks, exp, mm1

import desim as ds

SERVED = []


class Watch(ds.Observer):
    def __init__(self):
        self.events, self.last = 0, 0.0

    def on_event(self, sim, event):
        self.events += 1
        self.last = sim.now


def agents():
    """They are hardly ever all idle, so cycles will not do."""
    return ds.Network({"a": ds.Station(arrivals=exp(13.5), service=exp(1), servers=16)})


class Ticker(Ticks):
    """It regenerates at each event, until it has ticked so often."""

    def __init__(self, last):
        super().__init__()
        self.last = last

    def regenerates(self, sim, event):
        return sim.events < self.last


class NotingTicker(Ticker):
    def fire(self, sim, event):
        SERVED.append(sim.now)
        super().fire(sim, event)


def is_told(result):
    return any("Watch watched a run that was given up" in warning for warning in result.warnings)


@pytest.mark.parametrize("length", [{"until": 100}, {"until": 5000}, {"precision": 0.05}], ids=str)
def test_it_does_not_see_the_cycles_that_are_given_up(length):
    asked = {"outputs": ["a.wait"], "controls": False, "seed": 1, **length}
    watched = ds.steady_state(agents(), observers=[watch := Watch()], **asked)
    alone = ds.steady_state(agents(), **asked)
    assert watched.method == "batch_means" and not is_told(watched)
    assert watch.events == watched.events and watch.last <= watched.time
    assert (watched.estimates, watched.reason) == (alone.estimates, alone.reason)


def test_it_sees_the_whole_of_a_run_to_a_precision_whose_estimator_changes():
    result = ds.steady_state(mm1(room=5), precision=0.01, gradient=True, observers=[watch := Watch()], seed=1)
    assert watch.events == result.events and not is_told(result)


def test_the_result_says_when_a_run_is_given_up_too_late():
    result = ds.steady_state(Ticker(1e5), until=2e5, observers=[watch := Watch()], seed=1)
    assert watch.events > 1.01 * result.events and is_told(result)


def test_a_model_with_side_effects_is_run_no_more_often_for_it():
    SERVED.clear()
    result = ds.steady_state(NotingTicker(1e9), until=1000, observers=[watch := Watch()], seed=1)
    assert len(SERVED) == watch.events == result.events


def test_it_sees_what_leads_up_to_an_error():
    class Failing(Ticker):
        def fire(self, sim, event):
            if sim.now > 50:
                raise ValueError("too late")
            super().fire(sim, event)

    with pytest.raises(ValueError, match="too late"):
        ds.steady_state(Failing(1e9), until=100, observers=[watch := Watch()], seed=1)
    assert watch.events > 20 and watch.last <= 50
