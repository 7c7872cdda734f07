"""Finding the settings that have no effect, from what each key and each algorithm declares."""

from collections.abc import Iterable

from emu.algorithms.registry import find_algorithm, readers_of
from emu.errors import InputError
from emu.network.topology import check_effect
from emu.notices import notify
from emu.runs.case import Case
from emu.scenario.effects import READ_BY_ALGORITHM
from emu.scenario.keys import SETTINGS, effect_of, value_of
from emu.scenario.settings import Scenario


def warn_of_idle_keys(asked: Scenario, cases: Iterable[Case], varied: Iterable[str] = ()) -> None:
    """Point out each key that was changed or is varied, and matters in none of the cases made from it."""
    cases, defaults = list(cases), Scenario()
    changed = [key for key in SETTINGS if value_of(asked, key) != value_of(defaults, key)]
    for key in dict.fromkeys([*changed, *varied]):
        if key not in SETTINGS:
            continue
        if all(_why_idle(key, case) for case in cases):
            notify(f"{_why_idle(key, cases[0])}.")
        elif not varied and (used := value_of(cases[0].scenario, key)) != value_of(asked, key):
            notify(f"{key} has no effect, since the files make it {used}.")


def why_idle(key: str, scenario: Scenario) -> str | None:
    """Return a sentence if the key has no effect in this scenario."""
    for needs in effect_of(key).needs:
        if needs is READ_BY_ALGORITHM:
            name, reads = key.partition(".")[2], find_algorithm(scenario).reads
            if reads is not None and name not in reads:
                *others, last = readers_of(name)
                readers = f"{', '.join(others)} and {last}" if others else last
                return f"{key} has no effect on {scenario.algorithm.name}, only on {readers}"
        elif not needs.holds(scenario):
            return f"{key} has no effect {needs.otherwise}"
    return None


def _why_idle(key: str, case: Case) -> str | None:
    """Also count what a graph file overrules."""
    if case.scenario.x2.file:
        try:
            check_effect(key, case.scenario.x2, case.graph)
        except InputError as error:
            return str(error)
    return why_idle(key, case.scenario)
