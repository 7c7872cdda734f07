"""Noticing a channel whose scale does not suit the limits, as when it was normalised to the noise."""

import math

import numpy as np

from emu.arrays import Floats
from emu.notices import notify
from emu.runs.case import Case
from emu.scenario.groups.network import Network
from emu.scenario.settings import Scenario

USUAL_RATIO = 10
"""Of what a UE can hear from its best TP to the leakage limit, roughly as in the paper's scenario."""
HIGHEST_RATIO = 1e4


def warn_of_scale(case: Case) -> None:
    """The paper's own channel suits the default limits, and is not looked at."""
    network = case.scenario.network
    if case.inputs.arrays.digest or network.sector_radius != Network().sector_radius:
        gains = (np.abs(case.channel) ** 2).sum(axis=(2, 3))
        if warning := _scale_warning(gains, case.scenario):
            notify(warning, ("scale", case.scenario.channel.file))


def _scale_warning(gains: Floats, scenario: Scenario) -> str | None:
    """Return a warning, if power gains (tp, ue), summed over the antennas, make the limits meaningless."""
    limits, best = scenario.problem, gains.max(axis=0)
    if not best.any():
        return "The channel is zero, so there is nothing to transmit. Check channel.file and its indices."
    typical = float(np.median(best[best > 0]))
    ratio = typical * limits.max_power / limits.leakage_limit
    if ratio > HIGHEST_RATIO:
        effect = "the limit allows next to no leakage"
    elif gains.sum(axis=0).max() * limits.max_power < limits.leakage_limit:
        effect = "no leakage can reach the limit"
    else:
        return None
    decibels = 10 * (math.log10(typical) + math.log10(limits.max_power / limits.leakage_limit))
    fix = f"problem.leakage_limit = {typical * limits.max_power / USUAL_RATIO:.1g}W"
    fix += ", with problem.alpha and problem.noise in proportion"
    if scenario.channel.file:
        gain = scenario.channel.gain * math.sqrt(USUAL_RATIO) / 10 ** (decibels / 20)
        fix = f"channel.gain = {gain:.1g}, or {fix}"
    return (
        f"At full power a typical UE hears its best TP {abs(decibels):.0f} dB "
        f"{'above' if decibels > 0 else 'below'} problem.leakage_limit, so {effect}. Try {fix}."
    )
