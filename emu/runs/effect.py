"""Telling the user of settings that were changed but have no effect."""

import logging
from collections.abc import Iterable

from emu.algorithms.registry import is_built_in
from emu.errors import InputError
from emu.network.topology import check_effect
from emu.runs.case import Case
from emu.scenario.keys import SETTINGS, value_of
from emu.scenario.settings import Scenario

_CONSENSUS = ("dual", "tracking-admm")
_READERS = {
    **dict.fromkeys(("step_size", "step_decay", "budgets", "rho", "warm_rounds"), ("dual",)),
    **dict.fromkeys(("consensus_steps", "initial_price", "async_weight"), _CONSENSUS),
    **dict.fromkeys(("approximation", "sca_steps", "sca_delay"), _CONSENSUS),
    **dict.fromkeys(("master", "lookahead", "float_bits"), ("columns",)),
    "penalty": ("tracking-admm",),
    "stop_gap": ("columns", "local", "central"),
}
"""The built-in algorithms that read a key of `[algorithm]`."""


def warn_of_changed_keys(asked: Scenario, case: Case) -> None:
    """`case` was read from `asked`, and has the sizes of its files."""
    defaults = Scenario()
    changed = [key for key in SETTINGS if value_of(asked, key) != value_of(defaults, key)]
    for key in changed:
        if (used := value_of(case.scenario, key)) != value_of(asked, key):
            logging.getLogger("emu").warning("%s has no effect, since the files make it %s.", key, used)
    warn_of_idle_keys(changed, [case])


def warn_of_idle_keys(keys: Iterable[str], cases: Iterable[Case]) -> None:
    """Warn of each key that matters in none of the cases."""
    cases = list(cases)
    for key in keys:
        if all(_why_idle(key, case) for case in cases):
            logging.getLogger("emu").warning("%s.", _why_idle(key, cases[0]))


def _why_idle(key: str, case: Case) -> str | None:
    scenario, (table, _, name) = case.scenario, key.partition(".")
    method = scenario.algorithm.name
    if key == "compute.time" and scenario.compute.model != "fixed":
        return f"{key} has no effect without compute.model = fixed"
    if name.startswith("async_") and scenario.algorithm.schedule != "async":
        return f"{key} has no effect without algorithm.schedule = async"
    if table == "mobility" and name != "ttis" and scenario.mobility.ttis == 1:
        return f"{key} has no effect unless mobility.ttis is above 1"
    if table == "algorithm" and is_built_in(method) and method not in _READERS.get(name, (method,)):
        return f"{key} has no effect on {method}, only on {' and '.join(_READERS[name])}"
    if key in ("x2.latency", "x2.bandwidth") and scenario.x2.file:
        try:
            check_effect(key, scenario.x2, case.graph)
        except InputError as error:
            return str(error)
    return None
