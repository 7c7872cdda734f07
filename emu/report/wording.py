"""The verdict of a run in words, and its figures as text."""

import math
from pathlib import PurePath

from emu.errors import counted
from emu.report.levels import in_levels
from emu.scenario.units import POWER, TIME
from emu.store.gains import Gain
from emu.store.summary import Summary
from emu.store.tally import Sweep

_TRANSPORTS = {"switch": "one switch", "ring": "a ring of switches", "tree": "a tree of switches"}
_IDLE_CAUSES = "Either problem.alpha outweighs every gain, or the channel is zero."
MARGINAL = (
    "That is within the noise of measured compute, so the verdict may flip; compute.model = counted repeats."
)
ALL_IDLE = (
    f"Every drop is idle: the optimum is to transmit nothing. {_IDLE_CAUSES} "
    "With the same settings, 'emu solve' says which, and what to try."
)


def duration(nanoseconds: float | None) -> str:
    return "never" if nanoseconds is None else TIME.show(nanoseconds)


def verdict_sentence(run: Summary) -> str:
    tti = f"the {duration(run.tti_ns)} TTI"
    if run.verdict == "failed":
        return f"The run failed: {run.failure}."
    if run.verdict == "idle":
        return f"Idle: the optimum is to transmit nothing. {run.diagnosis or _IDLE_CAUSES}"
    if run.settled_ns is None:
        sentence = f"It does not fit {tti}: the network never settled in {counted(run.rounds, 'round')}."
        if run.diagnosis:
            sentence += f" {run.diagnosis}"
        if run.faults:
            sentence += " Faults struck it; 'emu report' shows when."
    else:
        settled = f"the network settled after {duration(run.settled_ns)}, in round {run.settled_round}"
        margin = duration(abs(run.tti_ns - run.settled_ns))
        if run.verdict == "fits":
            sentence = f"It fits {tti}: {settled}, with {margin} to spare."
        else:
            sentence = f"It does not fit {tti}: {settled}, {margin} late."
    if run.marginal:
        sentence += f" {MARGINAL}"
    if run.messages_sent and not run.messages_delivered:
        sentence += f" Nothing arrived: {run.messages_lost:,} of {run.messages_sent:,} messages were lost."
    return sentence


def setting_line(run: Summary) -> str:
    faults = f"; {counted(run.faults, 'fault')}" if run.faults else ""
    file = PurePath(run.topology)
    carrier = (
        f"{run.subbands} subbands on {counted(run.cores or 1, 'core')}, " if (run.subbands or 1) > 1 else ""
    )
    links = f"from {file.name}" if file.suffix else f"{run.topology}, {duration(run.latency_ns)}"
    if run.transport in _TRANSPORTS:
        links = f"{file.name} over {_TRANSPORTS[run.transport]}, {duration(run.latency_ns)} a link"
    elif run.transport and run.transport != "dedicated":
        links = f"{file.name} over {PurePath(run.transport).name}"
    return (
        f"{run.algorithm} ({run.schedule}), {counted(run.tps, 'TP')}, {counted(run.ues, 'UE')}, "
        f"{carrier}seed {run.seed}; "
        f"X2 {links}{faults}"
    )


def score_rows(run: Summary) -> list[tuple[str, ...]]:
    """Return rows of a label, the figure at the deadline, and the figure at the end."""
    rows: list[tuple[str, ...]] = [
        ("Objective", _objective(run, run.deadline_objective), _objective(run, run.objective))
    ]
    if run.is_of_rates:
        return [
            *rows,
            (
                "Unserved UEs",
                *(f"{count} of {run.ues}" for count in (run.deadline_unserved_ues, run.unserved_ues)),
            ),
        ]
    rows.append(
        ("Worst leakage", _leakage(run.deadline_worst_leakage_ratio), _leakage(run.worst_leakage_ratio))
    )
    for label, name, form in (
        ("Worst fronthaul load", "worst_fronthaul_ratio", "{:.3g} x capacity"),
        ("Sum of link rates", "sum_rate_bps_hz", "{:.2f} bit/s/Hz"),
        ("Sum of UE rates", "ue_rate_bps_hz", "{:.2f} bit/s/Hz"),
        ("Unserved UEs", "unserved_ues", f"{{}} of {run.ues}"),
    ):
        if getattr(run, name) is not None:
            rows.append(
                (label, form.format(getattr(run, f"deadline_{name}")), form.format(getattr(run, name)))
            )
    return rows


def throughput_table(run: Summary) -> tuple[list[str], list[list[str]]] | None:
    """Return headers and rows, unless an older emu stored the run."""
    if run.throughput_bps_hz is None:
        return None

    def cell(name: str) -> str:
        if getattr(run, f"{name.rpartition('_')[0]}_throughput_bps_hz".lstrip("_")) is None:
            return "-"  # emu 0.2 could store a sum that was not a number, and a geometric mean of 0 with it.
        mbps = getattr(run, f"{name}_mbps")
        return f"{getattr(run, f'{name}_bps_hz'):.2f}" + (
            "" if mbps is None else f" ({mbps:,.{0 if mbps >= 100 else 1}f})"
        )

    unit = "bit/s/Hz" if run.throughput_mbps is None else "bit/s/Hz (Mb/s)"
    return [f"Throughput, {unit}", "At the deadline", "At the end", "Uncoordinated"], [
        [label, *(cell(when + name) for when in ("deadline_", "", "baseline_"))]
        for label, name in (("Sum", "throughput"), ("Geometric mean", "geomean"), ("5th percentile", "p5"))
    ]


def gain_line(run: Summary) -> str:
    name, words = _yardstick(run)
    own, baseline = getattr(run, f"deadline_{name}_bps_hz"), getattr(run, f"baseline_{name}_bps_hz")
    if own is None or not baseline:
        return ""
    line = f"At the deadline {words} is {_compared(own, baseline)} without coordination"
    if run.deadline_gain_share is None or run.deadline_gain_share < 0:
        return f"{line}."
    return f"{line}. That is {run.deadline_gain_share:.0%} of the reference's gain."


def _yardstick(run: Summary) -> tuple[str, str]:
    return (
        ("geomean", "the geometric mean")
        if run.objective_name == "fair"
        else ("throughput", "the throughput")
    )


def _compared(own: float, baseline: float) -> str:
    return f"{abs(own / baseline - 1):.1%} {'higher' if own >= baseline else 'lower'} than"


def clock_line(run: Summary) -> str:
    return f"Clock charged for compute: {run.clock}" + (
        f", by the profile {run.profile}." if run.profile else "."
    )


def precoder_line(run: Summary) -> str:
    links, antennas = counted(run.serving_links or 0, "link"), counted(run.active_antennas or 0, "antenna")
    used = f"Precoders use {links} and {antennas}"
    if run.is_of_rates and not run.recovery_ns:
        return f"{used}."
    kept = ""
    if run.objective and run.objective > 0 and run.precoder_objective is not None:
        kept = f", and keep {run.precoder_objective / run.objective:.1%} of the objective"
    ready = ""
    if run.settled_ns is not None and run.recovery_ns is not None:
        ready = f" With that they are ready at {duration(run.settled_ns + run.recovery_ns)}."
    return f"{used}{kept}. Recovering them takes {duration(run.recovery_ns)}.{ready}"


def path_rows(run: Summary) -> list[tuple[str, str, str]]:
    """Return rows of a part of the critical path, its time and its share."""
    parts = {
        "Compute": run.compute_ns,
        "Queueing and serialisation": run.queueing_ns,
        "Propagation": run.propagation_ns,
        "Retransmission": run.retransmission_ns,
    }
    parts |= {
        name: time for name, time in (("Host stacks", run.host_ns), ("Switches", run.switch_ns)) if time
    }
    total = sum(parts.values()) or 1
    return [(name, duration(time), f"{time / total:.0%}") for name, time in parts.items()]


def series_line(run: Summary) -> str:
    if run.tti_fit_share is None or not run.mean_reference_rate_bps_hz or run.mean_sum_rate_bps_hz is None:
        return ""
    line = f"Over {run.ttis:,} TTIs in a row, {run.tti_fit_share:.0%} end within tolerance."
    if not run.is_of_rates:
        line += (
            f" Their link rates sum to {run.mean_sum_rate_bps_hz:.2f} bit/s/Hz, "
            f"{run.mean_sum_rate_bps_hz / run.mean_reference_rate_bps_hz:.1%} "
            "of what an instant optimum would, "
            f"and they leak up to {run.tti_worst_leakage_ratio:.3g} times the limit."
        )
    name, words = _yardstick(run)
    if baseline := getattr(run, f"mean_baseline_{name}_bps_hz"):
        own = getattr(run, f"mean_{name}_bps_hz")
        line += f" On average {words} is {own:.2f} bit/s/Hz, {_compared(own, baseline)} without coordination."
    return f"{line} The rest is about a solve on the first TTI."


def traffic_line(run: Summary) -> str:
    in_flight = run.messages_sent - run.messages_delivered - run.messages_lost
    return (
        f"{run.messages_sent:,} messages ({run.payload_bytes / 1e6:,.3g} MB) "
        f"in {counted(run.rounds, 'round')}: "
        f"{run.messages_delivered:,} delivered, {run.messages_lost:,} lost, {in_flight:,} in flight."
    )


def bottleneck_line(run: Summary) -> str:
    if run.bottleneck is None or not run.messages_sent:
        return ""
    dropped = (
        f" Full buffers dropped {counted(run.packets_dropped, 'X2 packet')}." if run.packets_dropped else ""
    )
    return (
        f"The bottleneck is the port from {run.bottleneck}: it is busy {run.bottleneck_use:.0%} of the run, "
        f"and its queue reaches {counted(run.bottleneck_queue or 0, 'packet')}.{dropped}"
    )


def sweep_rows(sweep: Sweep) -> tuple[list[str], list[list[str]]]:
    """Return the headers and rows of a sweep's table. Counts that are zero everywhere are left out."""
    sweep = in_levels(sweep)
    keys = [setting.key for setting in sweep.points[0].settings] if sweep.points else []
    counts = [
        name for name in ("unconverged", "failed", "idle") if any(getattr(p, name) for p in sweep.points)
    ]
    rows, series = [], any(point.tti_fit_share is not None for point in sweep.points)
    gains = [
        (label, name)
        for label, name in (("Throughput", "throughput"), ("Geo. mean", "geomean"))
        if any(getattr(getattr(point, name), "bps_hz", 0) for point in sweep.points)
    ]
    for point in sweep.points:
        figures = ["-"] * 4
        if point.fit_share is not None:
            interval = "{:.0%} to {:.0%}".format(*point.fit_interval)
            times = map(duration, (point.median_settled_ns, point.p95_settled_ns))
            figures = [f"{point.fits}/{point.drops} {point.fit_share:4.0%}", interval, *times]
        if series:
            figures += [
                "-" if share is None else f"{share:.1%}" for share in (point.tti_fit_share, point.rate_share)
            ]
        figures += [_gain(getattr(point, name)) for _, name in gains]
        texts = [setting.text for setting in point.settings]
        rows.append([*texts, *figures, *(str(getattr(point, name)) for name in counts)])
    return [
        *keys,
        "Fits",
        "95% interval",
        "Median",
        "95th pct",
        *(["All TTIs fit", "Rate kept"] if series else []),
        *(label for label, _ in gains),
        *map(str.title, counts),
    ], rows


def sweep_caveats(sweep: Sweep) -> list[str]:
    """Say what makes a sweep's shares less than they seem."""
    caveats = [
        f"This sweep mixes {kind}, so its shares pool unlike runs. "
        + "; ".join(f"{part['name']}: {part['fits']:,} of {part['runs']:,} fit" for part in parts)
        + "."
        for kind, parts in sweep.mixed.items()
    ]
    if few := [point for point in sweep.points if point.channels < point.drops]:
        caveats.append(
            f"The {few[0].drops:,} runs of a point have only {counted(few[0].channels, 'distinct channel')}, "
            "so the "
            "intervals count that many. For more, give the file an axis of different drops."
        )
    if marginal := sum(point.marginal for point in sweep.points):
        caveats.append(
            f"In {counted(marginal, 'run')}, settling is so near the deadline that measured compute "
            "may flip the verdict; compute.model = counted repeats."
        )
    return caveats


def _gain(gain: Gain | None) -> str:
    if gain is None:
        return "-"
    return f"{gain.bps_hz:.{1 if gain.bps_hz >= 10 else 2}f}" + (
        "" if gain.gain is None else f" {gain.gain:+z4.0%}"
    )


def objective_text(run: Summary, value: float) -> str:
    """Without a penalty the paper's objective is a received power, and so is given in dBm."""
    if run.is_of_rates:
        return f"{value:.4g} bit/s/Hz"
    return f"{value:.4g} W" if run.alpha or value <= 0 else POWER.level(value)


def _objective(run: Summary, value: float | None) -> str:
    if value is None or not run.reference_objective:
        return "-"
    return f"{objective_text(run, value)} ({value / run.reference_objective:.1%})"


def _leakage(ratio: float | None) -> str:
    return f"{ratio:.3g} x limit ({10 * math.log10(ratio):+z.2f} dB)" if ratio else "none"
