"""Runs as the terminal shows them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from emu.report import wording
from emu.report.terminal.console import console, plain, table
from emu.report.wording import duration
from emu.store.record import Host
from emu.store.summary import Summary
from emu.store.tally import Sweep

_STYLES = {"fits": "bold green", "idle": "bold yellow"}


def print_run(run: Summary) -> None:
    screen = console()
    if series := wording.series_line(run):
        screen.print(series, style="bold")
    screen.print(plain(wording.verdict_sentence(run)), style=_STYLES.get(run.verdict, "bold red"))
    screen.print(plain(f"Run {run.run_id}: {wording.setting_line(run)}"), style="dim")
    if run.verdict in ("failed", "idle"):
        return
    ttis = (run.settled_ns or 0) / run.tti_ns
    share = "" if run.settled_ns is None else f" ({ttis:{',.0f' if ttis >= 100 else '.3g'}} TTIs)"
    screen.print(
        f"\nSettling time {duration(run.settled_ns)}{share}, against a TTI of {duration(run.tti_ns)}."
    )
    local = f", a local optimum of {run.objective_name}" if run.is_of_rates else ""
    screen.print(f"Reference objective {wording.objective_text(run, run.reference_objective or 0)}{local}.")
    _print_table(["", "At the deadline", f"At the end ({duration(run.end_ns)})"], wording.score_rows(run))
    if rates := wording.throughput_table(run):
        _print_table(*rates)
        screen.print(wording.gain_line(run))
    goal = "the last output" if run.settled_ns is None else "settling"
    _print_table([f"Critical path to {goal}", "Time", "Share"], wording.path_rows(run))
    screen.print(f"\n{plain(wording.clock_line(run))}")
    screen.print(wording.traffic_line(run))
    if bottleneck := wording.bottleneck_line(run):
        screen.print(plain(bottleneck))
    screen.print(wording.precoder_line(run))


def _print_table(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    grid = table(*headers)
    for row in rows:
        grid.add_row(*row)
    console().print()
    console().print(grid)


def print_provenance(settings: Mapping[str, Any], seed: int, host: Host) -> None:
    """Print the machine, and the scenario as TOML that can be saved and run."""
    from emu.report.settings import as_toml, shown_settings  # Loads the run's algorithm.

    screen = console()
    versions = ", ".join(f"{name} {number}" for name, number in json.loads(host.versions).items())
    screen.print(plain(f"\nRun on {host.cpu} ({host.platform}) with {versions}.\n"))
    screen.print(plain(as_toml({"seed": seed, **shown_settings([settings])})), soft_wrap=True)


def print_sweep(sweep: Sweep) -> None:
    headers, rows = wording.sweep_rows(sweep)
    grid = table(*headers, text_columns=headers.index("Fits"))
    for row in rows:
        grid.add_row(*map(plain, row))
    screen = console()
    screen.print(plain(f"Sweep {sweep.name}: share of drops that fit, and settling time"), style="bold")
    screen.print(grid)
    for caveat in wording.sweep_caveats(sweep):
        screen.print(plain(caveat), style="yellow")
    if "Throughput" in headers:
        screen.print("Throughput is in bit/s/Hz, with its gain over TPs that do not coordinate.")
    if any(point.failed for point in sweep.points):
        screen.print("Failed runs have their cause in runs.failure; repeating the sweep retries them.")
    if incomplete := sum(point.incomplete for point in sweep.points):
        screen.print(
            f"Runs that lack a throughput or its baseline are left out of both means ({incomplete} here); "
            "repeating the sweep makes them again."
        )
    if any(point.unconverged or point.idle for point in sweep.points):
        screen.print("Idle and unconverged runs have their cause, and what to try, in runs.diagnosis.")


def print_runs(runs: Sequence[Summary], total: int) -> None:
    grid = table("Run", "Algorithm", "X2", "Verdict", "Seed", "Latency", "TTI", "Settled", text_columns=4)
    for run in runs:
        settled = "-" if run.verdict in ("idle", "failed") else duration(run.settled_ns)
        cells = (run.run_id, f"{run.algorithm} {run.schedule}", run.topology, run.verdict, run.seed)
        grid.add_row(*map(plain, cells), duration(run.latency_ns), duration(run.tti_ns), settled)
    console().print(grid)
    if total > len(runs):
        console().print(f"The newest {len(runs)} of {total:,} runs; --limit shows more.")


def print_calibration(errors: Mapping[str, Sequence[float]], slower: float) -> None:
    rows = [[label, *(f"{error:+z.0%}" for error in (min(own), max(own)))] for label, own in errors.items()]
    _print_table(["Counted against measured compute", "From", "To"], rows)
    every = [abs(error) for own in errors.values() for error in own]
    close = sum(error <= 0.15 for error in every)
    console().print(f"\n{close} of {len(every)} runs that the fit did not see are within 15%.")
    if close < 0.8 * len(every):
        console().print("That is a poor fit. If the machine was busy, calibrate again.")
    console().print(f"Steps take {slower:.2f} times as long here as by the built-in profile.")


def print_inspection(source: str, kind: str, facts: Mapping[str, str], settings: Mapping[str, Any]) -> None:
    from emu.report.settings import as_toml

    screen = console()
    screen.print(plain(f"{source} is a {kind}."), style="bold")
    for name, fact in facts.items():
        screen.print(plain(f"{name}: {fact}"))
    ordered = dict(
        sorted(settings.items(), key=lambda item: (item[0] == "faults", item[0].rpartition(".")[0]))
    )
    screen.print(plain(f"\nSettings:\n{as_toml(ordered)}"), soft_wrap=True)
