"""Turning the history of a run into its verdict, its figures and its database rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from emu.algorithms.registry import find_algorithm
from emu.arrays import Complexes
from emu.network.compute import clock_name
from emu.network.history import NEVER, History
from emu.runs.case import Case
from emu.runs.delivery import Delivery, deliver
from emu.runs.details import TtiRow, detail_rows, fault_rows, tti_rows
from emu.runs.diagnosis import why_idle, why_unsettled
from emu.runs.host import this_host
from emu.store.record import Record, TraceLevel
from emu.store.summary import Summary


@dataclass(frozen=True, kw_only=True)
class Run(Summary):
    """The figures of a run, with its arrays."""

    arrays: dict[str, Complexes] = field(repr=False, compare=False)
    """What `--save` writes: `H`, and unless the run failed `Q`, `Q_deadline` and `F`."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished run. It has no history if it failed."""

    case: Case
    summary: Summary
    history: History | None = None
    delivery: Delivery | None = None
    ttis: Sequence[TtiRow] = ()

    def run(self, run_id: int | None) -> Run:
        arrays, power = {"H": self.case.channel}, self.case.scenario.problem.max_power
        if self.history and self.delivery:
            arrays["Q"] = self.history.outputs.covariances * power
            arrays["Q_deadline"] = self.history.outputs_at_deadline.covariances * power
            arrays["F"] = self.delivery.service.precoders * np.sqrt(power)
        return Run(**replace(self.summary, run_id=run_id).figures(), arrays=arrays)

    def record(self, level: TraceLevel = "full") -> Record:
        if self.history is None or self.delivery is None:
            return Record(self.summary, this_host(), {})
        details = detail_rows(self.case.scenario, self.history, self.delivery, level)
        return Record(
            self.summary,
            this_host(),
            details | {"ttis": tti_rows(self.ttis), "faults": fault_rows(self.case.scenario.faults)},
        )


def failed(case: Case, cause: str) -> Outcome:
    return Outcome(case, Summary(**_settings(case), verdict="failed", failure=cause))


def judge(case: Case, reference_objective: float, history: History) -> Outcome:
    """Give the verdict. The reference objective is in the units of the case's `Problem`."""
    tti, unit = case.scenario.deadline.tti, case.unit
    last, at_deadline, messages = history.trace[-1], history.score_at(tti), history.messages
    settled_ns = settled_round = diagnosis = None
    if reference_objective <= 0:
        verdict, diagnosis = "idle", why_idle(case)
    elif history.settled is None:
        verdict, diagnosis = "unconverged", why_unsettled(case, reference_objective, history)
    else:
        settled_ns, settled_round = history.trace[["time_ns", "round"]][history.settled].item()
        verdict = "fits" if settled_ns <= tti else "misses"
    delivery, limited = deliver(case, history.outputs), case.problem.capacity is not None
    final = delivery.service
    late = final if last["time_ns"] <= tti else deliver(case, history.outputs_at_deadline).service
    summary = Summary(
        **_settings(case),
        verdict=verdict,
        diagnosis=diagnosis,
        settled_ns=settled_ns,
        settled_round=settled_round,
        rounds=int(history.steps["round"].max(initial=0)),
        end_ns=history.end_ns,
        fingerprint=history.fingerprint(),
        reference_objective=reference_objective * unit,
        objective=float(last["objective"]) * unit,
        worst_leakage_ratio=float(last["worst_leakage"]),
        deadline_objective=float(at_deadline["objective"]) * unit,
        deadline_worst_leakage_ratio=float(at_deadline["worst_leakage"]),
        worst_fronthaul_ratio=float(last["worst_load"]) if limited else None,
        deadline_worst_fronthaul_ratio=float(at_deadline["worst_load"]) if limited else None,
        recovery_ns=max(delivery.recovery_ns),
        precoder_objective=final.objective * unit,
        precoder_worst_leakage_ratio=final.worst_leakage,
        serving_links=int(final.serving.sum()),
        active_antennas=int(final.active_antennas.sum()),
        unserved_ues=final.unserved_ues,
        sum_rate_bps_hz=final.sum_rate,
        ue_rate_bps_hz=float(final.ue_rates.sum()),
        deadline_unserved_ues=late.unserved_ues,
        deadline_sum_rate_bps_hz=late.sum_rate,
        deadline_ue_rate_bps_hz=float(late.ue_rates.sum()),
        **history.critical_path()._asdict(),
        messages_sent=len(messages),
        messages_delivered=int((messages["delivered_ns"] != NEVER).sum()),
        messages_lost=int(messages["lost"].sum()),
        payload_bytes=int(messages["payload_bytes"].sum()),
    )
    return Outcome(case, summary, history, delivery)


def _settings(case: Case) -> dict[str, Any]:
    scenario = case.scenario
    return {
        "algorithm": scenario.algorithm.name,
        "schedule": scenario.algorithm.schedule,
        "topology": scenario.x2.topology,
        "seed": scenario.seed,
        "tps": scenario.network.tps,
        "ues": case.ue_count,
        "alpha": scenario.problem.alpha,
        "latency_ns": scenario.x2.latency,
        "bandwidth_bps": scenario.x2.bandwidth,
        "loss": scenario.x2.loss,
        "tti_ns": scenario.deadline.tti,
        "faults": len(scenario.faults),
        "clock": clock_name(scenario.compute, find_algorithm(scenario)),
    }
