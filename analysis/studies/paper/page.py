"""Measurements as marked parts of a Markdown page."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import emu
from analysis.studies.paper.lab import Lab

HOSTS = """
SELECT DISTINCT cpu FROM sweep_runs JOIN hosts ON hosts.id = host_id WHERE sweep_id = ? AND seed <= ?
"""


def table(rows: Iterable[Mapping[str, str]]) -> str:
    first, *others = rows
    lines = [first.keys(), ["---"] * len(first), first.values(), *(row.values() for row in others)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def provenance(lab: Lab) -> str:
    """Say what the measurements rest on, failures included."""
    verdicts: Counter[str] = Counter()
    cpus: set[str] = set()
    for experiment, sweep in lab.sweeps.items():
        for point in sweep.points:
            verdicts.update(runs=point.drops + point.idle, failed=point.failed, idle=point.idle)
        cpus |= {row["cpu"] for row in emu.query(HOSTS, [sweep.sweep_id, lab.count(experiment)], db=lab.db)}
    return (
        f"Seeds 1 to {lab.drops}: {verdicts['runs']:,} runs, of which {verdicts['failed']:,} failed and "
        f"{verdicts['idle']:,} were idle. Measured on {' and '.join(sorted(cpus))}."
    )


def marked(name: str, text: str) -> str:
    return f"<!-- measured: {name} -->\n\n{text}\n\n<!-- end -->"


def refresh(page: str, parts: Mapping[str, str]) -> str:
    """Replace the marked parts that `parts` names, and keep all else."""
    return re.sub(
        r"<!-- measured: (\w+) -->(?:(?!<!-- measured:).)*?<!-- end -->",
        lambda found: marked(found[1], parts[found[1]]) if found[1] in parts else found[0],
        page,
        flags=re.DOTALL,
    )
