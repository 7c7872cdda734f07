"""Commands that make many runs."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import emu
from emu.cli.options import (
    DEFAULT_DB,
    Database,
    Json,
    Seed,
    Sets,
    Source,
    UnusedDatabase,
    print_json,
    scenario_of,
)
from emu.errors import InputError
from emu.notices import notify
from emu.report.terminal.console import console, plain, work_progress
from emu.report.wording import ALL_IDLE, duration
from emu.scenario.text import read_start
from emu.scenario.units import RATE

Seeds = Annotated[
    int | None, typer.Option(metavar="N", help="Drops, from the seed on; if not given 20, or all of a file.")
]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes; one for each core if not given.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask cluster.")]


class Trace(StrEnum):
    MINIMAL = "minimal"
    SUMMARY = "summary"
    FULL = "full"


def sweep(
    source: Source = "paper",
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUES", help="A,B,C or FROM:TO:STEP. May be repeated.")
    ] = None,
    seeds: Seeds = None,
    sets: Sets = None,
    seed: Seed = None,
    name: Annotated[str | None, typer.Option(help="What to call the sweep.")] = None,
    db: Database = DEFAULT_DB,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    trace: Annotated[Trace, typer.Option(help="How much of each run to store.")] = Trace.SUMMARY,
    as_json: Json = False,
) -> None:
    """Run a grid of settings on the same drops. Repeat the command to resume it."""
    from emu.report.terminal.summaries import print_sweep
    from emu.scenario.grid import read_declaration
    from emu.scenario.keys import read_assignments, split_assignment

    scenario, declared, pinned = (
        scenario_of(source, sets, seed),
        read_declaration(source),
        read_assignments(sets or []),
    )
    asked = dict(map(split_assignment, vary or []))
    if len(asked) < len(vary or []):
        raise InputError("--vary names a key twice; give all its values at once, as KEY=A,B,C")
    for key in filter(pinned.__contains__, asked):
        notify(f"--set {key} has no effect, since --vary gives its values.")
    axes: dict[str, Any] = {key: values for key, values in declared.vary.items() if key not in pinned}
    try:
        with work_progress("Runs") as progress:
            result = emu.sweep(
                scenario,
                axes | asked,
                seeds=declared.seeds if seeds is None else seeds,
                db=db,
                name=name or declared.name,
                jobs=jobs,
                scheduler=scheduler,
                trace=trace.value,
                progress=progress,
            )
    except KeyboardInterrupt:
        console(stderr=True).print("Interrupted. Finished runs are stored; repeat the command to resume.")
        raise
    print_json(result.to_json()) if as_json else print_sweep(result)


def budget(
    source: Source = "paper",
    seeds: Seeds = None,
    share: Annotated[float, typer.Option(help="The share of drops that must fit.")] = 0.95,
    key: Annotated[
        str, typer.Option(help="x2.latency, x2.bandwidth, compute.scale or compute.cores.")
    ] = "x2.latency",
    sets: Sets = None,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    db: UnusedDatabase = DEFAULT_DB,
) -> None:
    """Find the largest latency, or the least bandwidth, CPU speed or cores, that still fits the TTI."""
    scenario = scenario_of(source, sets, seed)
    with work_progress("Searches") as progress:
        found = emu.budget(
            scenario, seeds=seeds, share=share, key=key, jobs=jobs, scheduler=scheduler, progress=progress
        )
    if as_json:
        print_json(found.to_json())
    else:
        console().print(plain("\n".join(_budget_lines(found))))
        if scenario.compute.model == "measured":
            console().print("This rests on measured step times, which vary; compute.model = counted repeats.")


def calibrate(
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The profile to write.")] = Path(
        "cpu.toml"
    ),
    repeats: Annotated[int, typer.Option(min=1, max=1000, metavar="N", help="Of each measurement.")] = 9,
    as_json: Json = False,
    db: UnusedDatabase = DEFAULT_DB,
) -> None:
    """Fit a profile of this machine, for compute.model = counted. Run it while the machine is idle."""
    from emu.report.terminal.summaries import print_calibration
    from emu.study.calibration import calibrate as fit

    if out.is_dir() or not out.absolute().parent.is_dir():
        raise InputError(f"cannot write {out}; name a file in a folder that exists")
    if out.exists() and (start := read_start(out, 4096)) and b"[nanoseconds]" not in start:
        raise InputError(f"writing {out} would overwrite a file that is no profile; choose another name")
    with work_progress("Runs") as progress:
        found = fit(repeats, progress)
    out.write_text(found.profile.toml, encoding="utf-8")
    if as_json:
        print_json({"file": str(out), "errors": found.errors, "against_built_in": found.against_built_in})
    else:
        print_calibration(found.errors, found.against_built_in)
        print(plain(f"Wrote {out}. Use it with --set compute.model=counted --set compute.profile={out}"))


def _rounded_down(nanoseconds: int) -> int:
    """Keep three digits."""
    return nanoseconds - nanoseconds % int(10 ** max(len(str(nanoseconds)) - 3, 0))


def _other_budget(found: "emu.Budget", goal: str, tti: str) -> str:
    if found.value is None:
        best = {"compute.cores": "a core for each subband", "compute.scale": "instant compute"}.get(
            found.key, "instant links"
        )
        return (
            f"No value of {found.key} fits: even with {best}, {found.share_at_best:.0%} fit {tti}, "
            f"short of {goal}."
        )
    if found.key == "compute.cores":
        return f"The least that fits is compute.cores = {found.value:g}: with it, {goal} fit {tti}."
    if found.key == "compute.scale":
        scale = _rounded_down(round(found.value * 1e6)) / 1e6
        return f"The slowest CPU that fits has compute.scale = {scale:g}: with it, {goal} fit {tti}."
    rate = RATE.show(_rounded_down(int(found.value * 1.01)))
    return f"The least bandwidth that fits is {rate}: with it, {goal} fit {tti}."


def _cause_lines(found: "emu.Budget") -> list[str]:
    """Name the greatest part of the critical path, and the next if that is compute and cannot do enough."""
    from emu.study.delays import PARTS

    path, remedies = found.critical_path_ns or {}, found.remedies or {}
    count = 2 if found.cause == "compute" and not found.speedup_needed else 1
    openings = ("In the drops that miss, {:.0%} of the critical path", "Another {:.0%}")
    return [
        f"{opening.format(path[part] / sum(path.values()))} is spent on {PARTS[part]}; {remedies[part]}."
        for opening, part in zip(
            openings[:count], sorted(remedies, key=lambda part: -path[part]), strict=False
        )
    ]


def _budget_lines(found: "emu.Budget") -> list[str]:
    goal = f"{math.ceil(round(found.share * found.drops, 9))} of {found.drops} "
    goal += (
        "drops"
        if found.channels == found.drops
        else f"runs on {found.channels} channel{'s' * (found.channels > 1)}"
    )
    tti = f"the {duration(found.tti_ns)} TTI"
    if found.share_at_best is None or found.settling_share is None:
        return [ALL_IDLE]
    if found.key != "x2.latency":
        lines = [_other_budget(found, goal, tti)]
    elif found.any_latency:
        lines = [f"Any latency will do: {goal} fit {tti} without a message arriving in it."]
    elif found.latency_budget_ns is not None:
        latency = duration(_rounded_down(found.latency_budget_ns))
        lines = [f"The latency budget is {latency}: with it, {goal} fit {tti}."]
    else:
        lines = [f"No latency fits: even at zero, {found.share_at_best:.0%} fit {tti}, short of {goal}."]
        if found.tti_needed_ns is None:
            lines.append(
                f"Neither faster compute nor a longer TTI would help, since only {found.settling_share:.0%} "
                "settle at all."
            )
            if found.unsettled_seed is not None:
                lines.append(f"To see why one does not, use 'emu run' with --seed {found.unsettled_seed}.")
            if share := math.floor(100 * found.settling_share) / 100:
                lines.append(f"For the budget of the others, ask for --share {share:g}.")
        else:
            lines.append(f"At zero latency, a TTI of {duration(found.tti_needed_ns)} would fit.")
            lines.append(
                f"So would compute that is {found.speedup_needed:.3g} times faster."
                if found.speedup_needed
                else "Faster compute alone would not."
            )
    lines += _cause_lines(found)
    if found.channels < found.drops:
        lines.append("That says little of other drops; give the file an axis of them, and name it drop.")
    if found.idle:
        lines.append(f"{found.idle} more drops are idle, and not counted.")
    if found.failed:
        lines.append(f"{found.failed} drops failed, and count as not fitting: {found.failure}")
    return lines
