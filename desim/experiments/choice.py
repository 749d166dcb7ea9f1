"""Which method gives each derivative, and why.

A parameter reaches the model through links, each an argument of a law, and its derivative is the sum
of those through each link. Any link may be followed along the path (IPA) or by its score (LR), which
is L'Ecuyer's (1990) unified view.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..errors import GradientError
from ..kernel.model import Model, declared
from ..kernel.outputs import Counter, Key, Tally
from ..observers.accumulator import Channel, Link
from .facts import Facts

GRADIENTS = (False, True, "auto", "ipa", "lr", "fd", "ipa-unchecked")
READS_NOW = "the model reads sim.now, which hides a dependence from IPA; use sim.stamp() and sim.record_since()"
LEAKED = (
    "the model compares a stamp or a sample (as ==, `in` and remove() do on a tuple or dataclass that holds one), "
    "or turns one into a plain number, which hides a dependence from IPA"
)
TIED = "two times or values that depend differently on the parameters were exactly equal"
LINGERS = "the order of two events leaves a lasting mark in a list or an array, and LR cannot check what comes of it"
HORIZON = "what has happened by a fixed horizon changes in jumps"


@dataclass(frozen=True)
class Choice:
    method: str
    path: Channel | None = None
    score: Channel | None = None
    reason: str = field(default="", compare=False)


class Chooser:
    def __init__(self, model: Model, asked: str, facts: Facts, fixed_horizon: bool) -> None:
        self.asked, self.facts, self.fixed_horizon = asked, facts, fixed_horizon
        self.outputs, self.theory = declared(model).outputs, model._commutes()
        self.direct, self.joint, self.label = (
            declared(model).direct,
            declared(model).joint,
            "lr" if model._self_weighted else None,
        )
        self.states_only = model._states_only()
        self._made: dict[tuple[str, str | None, str | None], Choice] = {}

    def _jumps(self, key: Key) -> str | None:
        """Why this sum is not continuous in the times of events."""
        if key.output in self.facts.spoilt and self.theory is None:
            return self.facts.spoilt[key.output]
        if key.kind == "final" and self.facts.final_spoilt:
            return "the last value depends on the order of events"
        stepwise = key.kind == "final" or (key.output >= 0 and isinstance(self.outputs[key.output], Counter | Tally))
        return HORIZON if self.fixed_horizon and stepwise else None

    def obstacles(self, keys: Sequence[Key]) -> tuple[str | None, str | None]:
        """What stops IPA for these sums: through any link, and through a link that moves events."""
        if self.asked == "ipa-unchecked":
            return None, None
        facts, proved = self.facts, self.theory is True
        anything = [
            self.theory if isinstance(self.theory, str) else None,
            LEAKED if facts.leaked and not proved else None,
            TIED if facts.tied else None,
            "a share at or below a bound changes in jumps" if any("at most" in key.kind for key in keys) else None,
        ]
        timing = [facts.disorder, READS_NOW if facts.read_now and not proved else None, *map(self._jumps, keys)]
        return next(filter(None, anything), None), next(filter(None, timing), None)

    def _no_path(self, param: str, link: Link, anything: str | None, timing: str | None) -> str | None:
        if link.no_slope:
            return f'in "{link.input}", {link.no_slope}'
        if self.asked == "ipa-unchecked":
            return None
        if link.source in self.facts.plain:
            return f'the model draws plain numbers from "{link.input}"; sim.sample() would carry their derivative'
        moves_events = link.source in self.facts.timed or self.facts.moved_time
        timing = timing or (LINGERS if self.facts.lingers and link.no_score else None)
        return anything or (timing if moves_events else None) or self.facts.discredited.get(param)

    def choose(self, param: str, links: tuple[Link, ...], anything: str | None, timing: str | None) -> Choice:
        key = (param, anything, timing)
        if key not in self._made:
            self._made[key] = self._choose(param, links, anything, timing)
        return self._made[key]

    def _choose(self, param: str, links: tuple[Link, ...], anything: str | None, timing: str | None) -> Choice:
        joint, links = (
            tuple(x for x in links if x.input == self.joint),
            tuple(x for x in links if x.input != self.joint),
        )
        if not links:
            return Choice(self.asked if self.asked in ("lr", "fd") else "ipa", reason="it enters no law, only formulas")
        if self.asked == "fd":
            return Choice("fd", reason="asked for")
        blocked = {link: why for link in links if (why := self._no_path(param, link, anything, timing))}
        if self.asked == "lr":
            blocked = {link: "asked for" for link in links if link.input not in self.direct}
        why = next(iter(blocked.values()), "")
        no_score = next((f'in "{link.input}", {link.no_score}' for link in blocked if link.no_score), None)
        if blocked and self.facts.lr_is_blind and self.asked == "auto":
            return Choice("fd", reason=f"not IPA: {why}; not LR: {self.facts.lr_is_blind}")
        if blocked and joint and self.states_only and not self.asked.startswith("ipa"):
            return Choice("lr", None, Channel(param, joint), f"from the transition density; not IPA: {why}")
        if blocked and self.asked.startswith("ipa"):
            raise GradientError(f'IPA is not valid for "{param}": {why}. gradient=True picks a method that is')
        if no_score and self.asked == "lr":
            raise GradientError(f'LR is not valid for "{param}": {no_score}. gradient=True picks a method that is')
        if no_score:
            why = next(blocked[link] for link in blocked if link.no_score)
            return Choice("fd", reason=f"not IPA: {why}; not LR: {no_score}")
        path, score = (Channel(param, tuple(x for x in links if (x in blocked) == scored)) for scored in (False, True))
        if not blocked:
            return Choice(
                self.label or ("lr" if self.asked == "lr" else "ipa"),
                path,
                None,
                "the derivative of the weights" if self.label else "",
            )
        if self.asked == "lr" and path.links:
            return Choice("lr", path, score, why)
        if not path.links:
            return Choice("lr", None, score, why if self.asked == "lr" else f"not IPA: {why}")
        return Choice("ipa+lr", path, score, f"IPA where it holds, and LR where it does not: {why}")

    def why_ipa(self) -> str:
        if self.asked == "ipa-unchecked":
            return "asked for without a check, so it may be biased"
        if self.theory is True:
            return "theory proves that IPA holds for this model"
        return f"events commuted in all {self.facts.trials:,} trials" if self.facts.trials else "no two events can swap"
