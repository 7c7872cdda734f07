"""The methods that both a figure and a table compare, under the same names."""

from analysis.studies.paper import experiments as ex
from analysis.studies.paper.lab import Lab, Sample


def by_graph(lab: Lab, ues: int, alpha: float) -> dict[str, Sample]:
    return {
        "Central": lab.sample(ex.CENTRAL, ues=ues, alpha=alpha),
        "Oracle budgets, full": lab.sample(ex.ORACLE, ues=ues, alpha=alpha),
        **{name: lab.sample(ex.ADAPTIVE, ues=ues, alpha=alpha, topology=name) for name in ex.TOPOLOGIES},
    }


def by_method(lab: Lab, alpha: float) -> dict[str, Sample]:
    return {
        "Central": lab.sample(ex.CENTRAL, ues=3, alpha=alpha),
        "Oracle budgets": lab.sample(ex.ORACLE, ues=3, alpha=alpha),
        "Adaptive budgets": lab.sample(ex.ADAPTIVE, ues=3, alpha=alpha, topology="full"),
        "Equal budgets [22]": lab.sample(ex.EQUAL, alpha=alpha),
        "Tracking ADMM [24]": lab.sample(ex.OTHERS, method="tracking-admm", alpha=alpha),
        "Hard equal split": lab.sample(ex.OTHERS, method="local", alpha=alpha),
    }


def against_fairness(lab: Lab, capacity: int) -> dict[str, Sample]:
    """Both on the few drops that max-min is run on."""
    fair = lab.sample(ex.FAIR, capacity=capacity)
    ours = lab.sample(ex.LIMITED, capacity=capacity, alpha=ex.ALPHA)
    return {"Algorithm 2": ours.first(len(fair)), "Max-min (not JB-SDR)": fair}
