"""The published test beds, as data: named scenarios, and what the literature reports for each.

Each file in `beds/` is one test bed. Its `scenario` has the keys that all its instances share, and each of
its `sources` lists the policies whose figures it gives.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from invgym.runtime.errors import require_choice
from invgym.runtime.files import read_toml

NAMES = (
    "lost-sales",
    "lost-sales-fixed-cost",
    "fixed-cost",
    "dual-sourcing",
    "perishable",
    "chains",
    "hdpo",
    "shops",
    "joint-replenishment",
    "random-lead-times",
    "long-lead-times",
)


@dataclass(frozen=True)
class Source:
    credit: str
    second_hand: bool
    """Whether the figures were read in another's transcription, and not in the work itself."""
    policies: list[str]
    allowance: float
    """How far a cost may lie from ours and still agree."""
    simulated: bool = False
    note: str | None = None
    """Why some of invgym's figures differ."""


@dataclass(frozen=True)
class Figure:
    """What a source reports of one policy on one instance."""

    policy: str
    source: Source
    cost: float
    parameters: dict[str, int] | None


@dataclass(frozen=True)
class Instance:
    name: str
    scenario: dict[str, Any]
    """The scenario, as `invgym.solve` and the environments take it."""
    figures: list[Figure]
    orders: list[list[int]] | None
    """The optimal order, with a row for each fresh stock and a column for each old stock, both from 0."""
    optimum_within: dict[str, int] | None
    """Where no optimum is published but we can find it: cut-offs that no optimal policy exceeds."""
    in_transit: float = 0.0
    """What the source adds to every policy's cost for stock in transit."""


@dataclass(frozen=True)
class Bed:
    name: str
    title: str
    legend: str
    """How to read the names of the instances."""
    sources: list[Source]
    instances: list[Instance]
    slow: bool
    """Whether the test bed takes minutes to compare."""


def chain(lead_time: list[int], holding: list[float], **shop: Any) -> list[dict[str, Any]]:
    """The nodes of a chain, from lists that run from its top down to its shop."""
    names = [*(f"tier-{tier}" for tier in range(len(holding) - 1, 0, -1)), "shop"]
    nodes = [
        {"name": name, "lead_time": periods, "holding": cost}
        for name, periods, cost in zip(names, lead_time, holding, strict=True)
    ]
    for supplier, node in zip(names, nodes[1:], strict=False):
        node["supplier"] = supplier
    return [*nodes[:-1], nodes[-1] | shop]


def load(name: str) -> Bed:
    require_choice("test bed", name, NAMES)
    given = read_toml(Path(__file__).parent / "beds" / f"{name}.toml")
    sources = [Source(**each) for each in given["sources"]]
    source_of = {policy: source for source in sources for policy in source.policies}
    instances = []
    for label, each in given["instances"].items():
        parameters = each.get("parameters", {})
        figures = [
            Figure(policy, source_of[policy], cost, parameters.get(policy))
            for policy, cost in each.get("costs", {}).items()
        ]
        own = {"nodes": chain(**each["chain"])} if "chain" in each else each["scenario"]
        rest = each.get("orders"), each.get("optimum_within"), each.get("in_transit", 0.0)
        instances.append(Instance(label, {"model": "periodic", **given["scenario"], **own}, figures, *rest))
    return Bed(name, given["title"], given["legend"], sources, instances, given.get("slow", False))
