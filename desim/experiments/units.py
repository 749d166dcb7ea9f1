"""Whether a run is cut into cycles, batches or replications, and why."""

from __future__ import annotations

from ..errors import ModelError, SimulationError
from ..kernel.model import declared
from ..kernel.traits import traits
from .running.facts import Facts, Seen
from .running.plan import BATCHES, CYCLES, REPLICATIONS, Outcome, Plan
from .study import Study

FEWEST_CYCLES, LONGEST_CYCLE = 30, 2048  # for method="auto"; the second is a mean, in events
FEWEST_UNITS = 64  # of batches


def known_facts(study: Study) -> Facts:
    """Before any run."""
    declarations = declared(study.model)
    timed = frozenset(i for i, (name, _) in enumerate(declarations.laws()) if name in declarations.events)
    replayed = next((name for name, law in declarations.laws() if not law.independent), None)
    no_cycles = f'"{replayed}" replays data, so the run never starts afresh' if replayed else ""
    if not (study.detector or traits(study.model).regenerative()):
        no_cycles = "the model names no regeneration"
    return Facts(Seen(timed=timed, no_cycles=no_cycles))


def _needs_cycles(study: Study) -> bool:
    return study.steady and bool(study.cycles or study.method == "regenerative" or study.weighs)


def _refusal(study: Study, seen: Seen) -> Exception:
    need = "reweighting a steady state needs cycles" if study.weighs else "the regenerative method needs cycles"
    why = "; ".join(filter(None, [seen.no_cycles or f'method is "{study.method}"', seen.objection]))
    if "names no" in why:
        return ModelError(f"{need}, but {why}. Define regenerates(self, sim, event)")
    kind = SimulationError if seen.no_cycles else ModelError
    hint = ". The system may be unstable, or too large" if " cycles in " in why or "regenerat" in why else ""
    return kind(f"{need}, but {why}{hint}")


def analysis(study: Study, facts: Facts) -> tuple[str, str]:
    """The method of output analysis, and why."""
    seen = facts.seen
    if not study.steady:
        return "replications", ""
    if _needs_cycles(study):
        if seen.no_cycles or study.method not in ("auto", "regenerative"):
            raise _refusal(study, seen)
        return "regenerative", ""
    if study.method != "auto":
        return study.method, ""
    has_warmup = not isinstance(study.warmup, str) and study.warmup > 0
    why = "a warm-up was given" if has_warmup else seen.no_cycles or seen.rather_no_cycles
    if not why:
        return "regenerative", "cycles are plentiful and independent, and need no warm-up"
    if study.checkpoint and "replays" not in why:
        return "replications", f"{why}, and a checkpoint needs independent pieces"
    return "batch_means", why


def base_plan(study: Study, facts: Facts) -> Plan:
    """With no method in it."""
    method = analysis(study, facts)[0]
    if study.checkpoint and method not in ("regenerative", "replications"):
        raise ModelError(
            f'"{method}" follows one unbroken path, which a checkpoint cannot hold; use method="replications"'
        )
    return Plan(
        REPLICATIONS if not study.steady else CYCLES if method == "regenerative" else BATCHES,
        longest_unit=facts.seen.longest_unit,
        model=study.sampled or study.model,
        reporters=tuple(observer for observer, _ in study.reported),
        seed=study.seed,
        engine=study.engine,
        horizon=None if study.steady else study.until,
        warmup=0.0 if study.steady else float(study.warmup),
        # All sums go to know a checkpoint again, and a user's method may read any.
        is_lean=not study.checkpoint and not study.methods,
        detector=study.detector,
        keeps_detector=facts.seen.detector_can_stay,
        row_time=study.until / study.aligned if study.aligned and study.steady and study.until else 0.0,
        most_rows=1024 if method.startswith(("standardized", "overlapping")) else 256,
    )


def lessons(study: Study, plan: Plan, outcome: Outcome, final: bool) -> Seen:
    """What the run so far says about its units."""
    cycles, events = outcome.table.units, outcome.events
    if plan.units == CYCLES and not _needs_cycles(study):
        if cycles * LONGEST_CYCLE < events or (final and cycles < FEWEST_CYCLES):
            return Seen(no_cycles=f"only {cycles:,.0f} cycles in the first {events:,} events")
    elif final and plan.units == BATCHES and plan.unit_events > max(events // FEWEST_UNITS, 1):
        return Seen(longest_unit=max(events // (2 * FEWEST_UNITS), 1))
    return Seen()
