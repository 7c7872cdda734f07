"""What tells scenarios apart in a database, the same way in every release.

Stored sweeps are found again by a digest of their settings. A key that came after the first release
enters it only when it differs from its default, so that adding keys leaves those digests as they are.
"""

from typing import Any

from emu.scenario.implied import ALIASES
from emu.scenario.settings import Scenario

_FIRST_RELEASE = {
    "network": "tps ues_per_tp tx_antennas rx_antennas sector_radius sites ues nearest centre",
    "channel": "file axes variable gain subcarrier snapshot",
    "problem": "max_power leakage_limit noise alpha streams fronthaul_capacity",
    "x2": "topology latency latency_per_km bandwidth override jitter loss packet_payload packet_overhead "
    "timeout max_retries",
    "algorithm": "name schedule consensus_steps max_rounds step_size step_decay initial_price warm_rounds "
    "async_weight async_backlog budgets approximation sca_steps sca_delay rho penalty stop_gap master "
    "lookahead float_bits randomisations",
    "compute": "solver model scale time",
    "deadline": "tti gap leakage_excess hold_rounds",
    "mobility": "ttis speed carrier warm_start max_span",
}
"""Its tables and keys, in their order. This never changes."""
_DEFAULTS = Scenario().model_dump()


def identity(scenario: Scenario) -> dict[str, Any]:
    """Return the tables of settings, without the seed."""
    values = scenario.model_dump(exclude={"seed"})
    faults = values.pop("faults")
    tables = {
        table: {name: values[table].pop(name) for name in names.split()}
        for table, names in _FIRST_RELEASE.items()
    }
    for table, later in sorted(values.items()):
        for name, value in sorted(later.items()):
            if value != _DEFAULTS[table][name] and f"{table}.{name}" not in ALIASES.values():
                tables.setdefault(table, {})[name] = value
    return tables | {"faults": faults}
