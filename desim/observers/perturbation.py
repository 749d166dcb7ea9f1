"""Infinitesimal perturbation analysis: the derivatives of event times, and through them of the outputs."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..compiler.intrinsics import instances, seldom, select, set_scaled, trusted
from ..errors import ModelError
from ..inputs.dual import Dual
from ..kernel.clocks import Clock, Source
from ..kernel.outputs import Counter, Key, Level, Tally
from .accumulator import Accumulator, Channel, by_source, channel_index, channels_for
from .tapes import Backward, Forward
from .totals import Totals

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation


@seldom
@trusted
def _widen(spread: np.ndarray, due: np.ndarray, now: np.ndarray) -> None:
    for channel in range(len(spread)):
        gap = abs(due[channel] - now[channel])
        spread[channel] = select(gap > spread[channel], gap, spread[channel])


@seldom
@trusted
def _widen_by_held(spread: np.ndarray, held: np.ndarray, now: np.ndarray) -> None:
    """What a model holds may be a moment, or a length of time."""
    for channel in range(len(spread)):
        as_length, as_moment = abs(held[channel]), abs(held[channel] - now[channel])
        gap = select(as_moment < as_length, as_moment, as_length)
        spread[channel] = select(gap > spread[channel], gap, spread[channel])


class Perturbation(Accumulator):
    """Perturbation(totals, params=None): the path derivative of each sum (Glasserman 1991).

    A clock set at t to the work x, at speed r, is due at t + x / r, and its derivative follows. A
    change of speed turns that into the derivative of the remaining work, and back. The mean of a path
    derivative is the derivative of the mean only if the sum is continuous in the parameter. This
    observer does not check that; `steady_state` and `transient` do.
    """

    def __init__(self, totals: Totals, params: Iterable[str | Channel] | None = None) -> None:
        self.totals, self._params = totals, params
        self._steady = False  # the end of the run then moves with the last event
        self._backward: bool | None = None

    def on_attach(self, sim: Simulation) -> None:
        self._once()
        if not self.totals._width or any(isinstance(other, Perturbation) for other in sim._observers):
            raise ModelError("attach the Totals first, and then one Perturbation; it can follow every parameter")
        self.channels = channels_for(sim, self._params, "no_slope")
        self._links = by_source(self.channels, len(sim.sources))
        self._followed = followed = self.totals.followed
        backward = len(self.channels) > 40 + 2 * followed if self._backward is None else self._backward
        self.tape = (Backward if backward else Forward)(len(self.channels), followed, len(sim.clocks))
        self._now, self._is_slow = 0, backward  # the first is a slot
        # These are None until the model first needs them. If it never can, the code that serves them is not compiled.
        self._carried: int | None = None  # the slot of a Dual that the kernel has just been given
        self._paced = any(clock.speed != 1 for clock in sim.clocks) or None  # whether any speed has been set
        self._handed: bool | None = None  # whether the model has been given a Dual
        self._due = [0] * len(sim.clocks)  # of a running clock's time, or a paused clock's work
        self._speed = [0] * len(sim.clocks)
        self._level, self._since = [0] * followed, [sim.now] * followed
        finals = [(self.totals.columns.get(Key(i, "final"), followed), c) for i, c in enumerate(self.totals.sum_column)]
        self._finals = [(final, column) for final, column in finals if max(final, column) < followed]
        self._last_time = -1.0
        self.moved_time = False  # whether a Dual has set a clock or a speed
        self.carried_over = False  # whether a cycle has begun with derivatives from the one before
        self.sampled = [False] * len(sim.sources)
        self.slowed = False  # whether a running clock was slowed or read, after which a perturbation may be magnified
        self._scales = np.array([abs(sim._declared.params[channel.param]) or 1.0 for channel in self.channels])
        self._sizes = np.zeros(3)  # of the perturbations of remaining work: their count, sum, and sum of squares
        self._width = (followed + 2) * self.tape.sums.shape[1]  # the sums, the spread, and a count of spreads
        self._closed = np.zeros(self.tape.sums.shape)

    def _desim_reads(self) -> tuple[()]:
        return ()

    def on_start(self, sim: Simulation) -> None:
        self._now, self._last_time = 0, -1.0
        for number in range(len(self._speed)):
            self._speed[number] = 0
        for column in range(self._followed):
            self._level[column], self._since[column] = 0, 0.0

    def on_stop(self, sim: Simulation) -> None:
        if sim.at_horizon and not self._steady:
            self._now = 0

    @trusted
    def on_fire(self, sim: Simulation, event: int) -> None:
        slot = self._due[sim.clock]
        if sim.now == self._last_time and slot != self._now:
            self._check_tie(slot)
        self._now, self._last_time = slot, sim.now

    @seldom
    def _check_tie(self, slot: int) -> None:
        if self.tape.is_lazy():
            self.tape.tied = True
            return
        mine, other = self.tape.vector(slot), self.tape.vector(self._now)
        for channel in range(len(mine)):
            self.tape.tied |= abs(mine[channel] - other[channel]) > 1e-9 * (1 + abs(mine[channel]))

    def on_event(self, sim: Simulation, event: int) -> None:
        if self.tape.is_full():
            self._tidy(sim)

    @seldom
    def _tidy(self, sim: Simulation) -> None:
        duals = [] if self._handed is None else [dual for dual in instances(sim, Dual) if dual.tape is self.tape]
        for clock in sim.clocks:
            if clock.number < len(self._due) and not clock.pending:
                self._due[clock.number] = 0
        live = [self._now] + self._due + self._speed + self._level + [dual.slot for dual in duals]
        moved = self.tape.tidy(live)
        for i in range(len(duals) - 1, -1, -1):
            duals[i].slot = moved.pop()
        for slots in (self._level, self._speed, self._due):
            for i in range(len(slots) - 1, -1, -1):
                slots[i] = moved.pop()
        self._now = moved.pop()

    def on_carry(self, sim: Simulation, value: Dual) -> None:
        self._carried = value.slot if value.tape is self.tape else 0

    def _take(self) -> int:
        slot = self._carried
        if slot is None:
            return 0
        self._carried = 0
        return slot

    @trusted
    def _drawn(self, slot: int, source: Source, value: float, weight: float) -> int:
        """The slot plus weight times the derivative of the draw."""
        for arg, channel, coefficient in self._links[source.index]:
            slot = self.tape.plus(slot, channel, weight * coefficient * source.law.slope(value, arg))
        return slot

    def _hand(self, dual: Dual, slot: int) -> None:
        dual.slot, dual.tape, self._handed = slot, self.tape, True

    def on_stamp(self, sim: Simulation, stamp: Dual) -> None:
        self._hand(stamp, self._now)

    def on_sample(self, sim: Simulation, source: Source, sample: Dual) -> None:
        self.sampled[source.index] = True
        self._hand(sample, self._drawn(0, source, sample._value, 1.0))

    def on_remaining(self, sim: Simulation, clock: Clock, work: Dual) -> None:
        self._hand(work, self._work(sim, clock, clock.speed))
        self.slowed = True
        self._measure(work.slot)

    @trusted
    def _measure(self, slot: int) -> None:
        if self.slowed and slot != 0 and not self.tape.is_lazy():
            vector, size = self.tape.vector(slot), 0.0
            for channel in range(len(self._scales)):
                size += abs(vector[channel]) * self._scales[channel]
            self._sizes[0] += size > 0
            self._sizes[1] += size
            self._sizes[2] += size * size

    def _dispersion(self) -> float:
        """The mean square of those perturbations over their squared mean. It grows with the run if they multiply."""
        count, total, squares = self._sizes
        return float(count * squares / total**2) if total else 1.0

    def _work(self, sim: Simulation, clock: Clock, speed: float) -> int:
        """The slot of the work left on a clock that has run at this speed until now."""
        slot = self._due[clock.number]
        if speed == 0:
            return slot
        slot = self.tape.combine(speed, slot, -speed, self._now)
        if self._speed[clock.number] == 0:
            return slot
        return self.tape.combine(1.0, slot, clock.remaining(sim.now) / speed, self._speed[clock.number])

    def _wind(self, sim: Simulation, clock: Clock, work: int) -> None:
        """Set the clock's slot from that of its work."""
        number, speed = clock.number, clock.speed
        if speed > 0:
            work = self.tape.combine(1.0, self._now, 1 / speed, work) if work != 0 else self._now
            if self._speed[number] != 0:
                work = self.tape.combine(1.0, work, (sim.now - clock.due) / speed, self._speed[number])
        self._due[number] = work

    @trusted
    def on_schedule(self, sim: Simulation, clock: Clock) -> None:
        number, source = clock.number, clock.source
        if number >= len(self._due):
            self._make_room(number)
        if source is not None and (self._paced is None or (clock.speed == 1 and self._speed[number] == 0)):
            self._due[number] = self._drawn(self._now, source, clock.life, 1.0)
        elif self._paced is not None and source is not None:
            self._wind(sim, clock, self._drawn(0, source, clock.life, 1.0))
        elif self._carried is not None or self._paced is not None:
            slot = self._take()
            self.moved_time |= slot != 0
            self._wind(sim, clock, slot)
        else:
            self._due[number] = self._now

    @seldom
    def _make_room(self, number: int) -> None:
        while len(self._due) <= number:
            self._due.append(0)
            self._speed.append(0)

    def on_speed(self, sim: Simulation, clock: Clock, old: float) -> None:
        if clock.number >= len(self._due):
            self._make_room(clock.number)
        slot, self._paced = self._take(), True
        self.moved_time |= slot != 0
        self.tape.tied |= slot != 0 and clock.speed == 0  # a speed at 0 has a derivative on one side only
        changes = clock.pending and (old != clock.speed or slot != self._speed[clock.number])
        work = self._work(sim, clock, old) if changes else 0
        self._speed[clock.number] = slot
        if changes:
            self.slowed |= 0 < clock.speed < old
            self._measure(work)
            self._wind(sim, clock, work)

    @trusted
    def on_set(self, sim: Simulation, level: Level, old: float, new: float) -> None:
        column, slot = self.totals.sum_column[level.index], self._take()
        if column < self._followed:
            self.tape.credit(column, old - new, self._now)
            if self._carried is not None and (slot != 0 or self._level[column] != 0):
                self.tape.credit(column, sim.now - self._since[column], self._level[column])
                self._level[column], self._since[column] = slot, sim.now

    def _observe(self, column: int) -> None:
        slot = self._take()
        if self._carried is not None and slot != 0 and column < self._followed:
            self.tape.credit(column, 1.0, slot)

    def on_count(self, sim: Simulation, counter: Counter, amount: float) -> None:
        self._observe(self.totals.sum_column[counter.index])

    def on_record(self, sim: Simulation, tally: Tally, value: float) -> None:
        self._observe(self.totals.sum_column[tally.index])

    def _cut(self, now: float, sign: float) -> None:
        """End every integral at this moment (sign 1), or begin it again (sign -1)."""
        for column in range(self._followed):
            if self.totals.held[column] != 0:
                self.tape.credit(column, sign * self.totals.held[column], self._now)
            if self._level[column] != 0:
                self.tape.credit(column, now - self._since[column], self._level[column])
                self._since[column] = now

    def _cut_unit(self, sim: Simulation) -> None:
        if sim._initial is not None:  # a replication is over
            self.on_stop(sim)
            self._cut(sim.now, 1.0)
            for final, column in self._finals:
                self.tape.credit(final, 1.0, self._level[column])
            self._now = 0

    def _cut_row(self, sim: Simulation, row: np.ndarray) -> None:
        self._cut(sim.now, 1.0)
        if self.tape.is_lazy():
            self._tidy(sim)
        size = self.tape.sums.shape[1]
        for column in range(self._followed):
            set_scaled(row[column * size : (column + 1) * size], 1.0, self.tape.sums[column])
        self._closed += self.tape.sums
        self.tape.sums[:] = 0.0
        self._cut(sim.now, -1.0)
        row[self._followed * size :] = 0.0
        row[-1] = 1.0
        if sim._initial is None:
            self._spread(sim, row[self._followed * size : -size])

    def _spread(self, sim: Simulation, spread: np.ndarray) -> None:
        """How far the derivatives that the future inherits are from that of the present moment.

        It must not grow, or the path regenerates and its derivative does not (Glasserman and Glynn 1992, Example 3.1).
        """
        now = self.tape.vector(self._now)
        for clock in sim.clocks:
            if clock.pending and clock.speed > 0 and clock.order <= sim._first_order:
                _widen(spread, self.tape.vector(self._due[clock.number]), now)
        for dual in [] if self._handed is None else instances(sim.model, Dual):
            _widen_by_held(spread, self.tape.vector(dual.slot if dual.tape is self.tape else 0), now)
        self.carried_over |= self._cyclic and spread.max() > 0

    def column(self, output: Any, param: str) -> int:
        """The column of the derivative of an output's sum, or of the time if `output` is None."""
        place = 0 if output is None else self.totals.column(output)
        return place * int(self.tape.sums.shape[1]) + channel_index(self.channels, param)

    def derivative(self, output: Any, param: str) -> float:
        """The derivative of the output's sum so far, or of the time if `output` is None."""
        self._cut(self.totals._seen, 1.0)
        sums = (self._closed + self.tape.pending_sums()).ravel()
        self._cut(self.totals._seen, -1.0)
        return float(sums[self.column(output, param)])
