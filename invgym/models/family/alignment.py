"""The observations that the members of a family share.

Each member's own sizes follow its demand, and would give it away. So each entry is shown in one scale for
all, in the place that it has in the `pattern`: a scenario with the longest pipelines. What a member lacks
stays 0.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from invgym.core.model import model_of
from invgym.core.observations import Entries, Quantity, Sizes, Usual, one_hot
from invgym.core.simulator import BaseSimulator, in_words
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array


class Context:
    """A key whose values are numbers takes one entry. Any other is one-hot.

    Attributes:
        rows: The entries of each member.
        quantities: Their typical sizes among the first `trained` members.
    """

    def __init__(self, contexts: list[dict[str, Any]], trained: int) -> None:
        self._arguments = contexts, trained
        self._values: dict[str, Array] = {}
        self.quantities: list[Quantity] = []
        columns = [np.zeros((len(contexts), 0))]
        for key in contexts[0]:
            given = [each[key] for each in contexts]
            if all(type(each) in (int, float) for each in given):
                own = np.array(given, np.float64)
                scale = np.abs(own).max() or 1.0
                spread = own[:trained].std() if np.ptp(own[:trained]) else own.std() or 1
                low = min(own.min() / scale, 0)
                self.quantities.append(Quantity(key, own[:trained].mean(), spread, scale, low=low, unit=0))
                self._values[key] = np.unique(given)
                columns.append(own[:, None])
            else:
                _, firsts, places = np.unique(list(map(repr, given)), return_index=True, return_inverse=True)
                self._values[key] = np.fromiter((given[each] for each in firsts), object)
                columns.append(places[:, None] == np.arange(len(firsts)))
                self.quantities.append(one_hot(key, columns[-1][:trained].mean(axis=0)))
        self.rows = np.hstack(columns)
        self._entries = Entries(self.quantities)
        codes = self._codes(self.decode(self.rows)).tolist()
        self._numbers = {tuple(row): number for number, row in enumerate(codes)}

    def __reduce__(self) -> tuple[Any, ...]:
        """Identities do not survive a pickle, so the codes are found again."""
        return Context, self._arguments

    def numbers(self, seen: dict[str, Array]) -> Array:
        """The member of each decoded observation."""
        codes = self._codes(seen)
        is_one = (codes == codes[0]).all()  # as in scoring, which plays one member at a time
        rows = (codes[:1] if is_one else codes).tolist()
        try:
            return np.full(len(codes), [self._numbers[tuple(row)] for row in rows])
        except KeyError:
            raise InputError("no member of the family has the context of this observation") from None

    def _codes(self, seen: dict[str, Array]) -> Array:
        """A value that is no number is always the same object, so its identity can stand for it."""
        columns = [
            np.fromiter(map(id, seen[key]), float) if seen[key].dtype == object else seen[key]
            for key in self._values
        ]
        return np.column_stack(columns)

    def decode(self, observations: Array) -> dict[str, Array]:
        """A number goes to the nearest value of its key, which undoes the rounding of the observation."""
        seen = self._entries.decode(observations)
        for key, values in self._values.items():
            if values.dtype == object:
                seen[key] = values[seen[key]]
                continue
            nearest = values[np.searchsorted((values[1:] + values[:-1]) / 2, seen[key])]
            rounding = 1e-4 * max(-values[0], values[-1])
            if (np.abs(nearest - seen[key]) <= rounding).all():  # else it is made up
                seen[key] = nearest
        return seen


class Alignment:
    """What lines up the members, for one choice of the environment's options.

    Attributes:
        places: For each member, the place of each of its entries among the pattern's.
        shapes: For each member, the shape of each quantity that it decodes.
        sizes: Those of the `trained` members together, which come first.
    """

    def __init__(
        self,
        simulators: list[BaseSimulator[Any]],
        pattern: BaseSimulator[Any],
        contexts: list[dict[str, Any]],
        trained: int,
    ) -> None:
        self.simulators, self.pattern, self.context = simulators, pattern, Context(contexts, trained)
        self._contexts = contexts
        for number, system in enumerate(simulators):
            self._require_alike(number, list(self._differences(system)))
        places = {name: place for place, name in enumerate(pattern.entries.names)}
        self.places = [np.array([places[name] for name in system.entries.names]) for system in simulators]
        self.shapes = [self._checked_shapes(number) for number in range(len(simulators))]
        self.sizes = self._pooled(trained)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Alignment":
        return self

    def widened(self, number: int, context: Array, own: Array) -> Array:
        """From a member's own observations to the family's, which begin with this `context`."""
        shown = np.zeros((len(own), len(context) + len(self.pattern.entries)))
        shown[:, : len(context)] = context
        shown[:, len(context) + self.places[number]] = own
        return shown

    def _pooled(self, trained: int) -> Sizes:
        """The mean and the spread over the trained members, and bounds that hold all members. An entry that
        no trained member has keeps the pattern's spread."""
        entries = self.pattern.entries
        tables = np.zeros((len(self.simulators), len(entries)), entries.table.dtype)
        for table, simulator, places in zip(tables, self.simulators, self.places, strict=True):
            table[places] = simulator.entries.table
        centres, spreads = tables["centre"][:trained], tables["spread"][:trained]
        spread = np.sqrt((spreads**2).mean(axis=0) + centres.var(axis=0))
        origin = tables["origin"].min(axis=0)
        pooled = {"centre": centres.mean(axis=0), "spread": np.where(spread, spread, entries.table["spread"])}
        bounds = {"origin": origin, "scale": (tables["origin"] + tables["scale"]).max(axis=0) - origin}
        quantities = []
        for quantity in entries.quantities:
            changes = pooled | bounds if quantity.kind == "bounded" else pooled
            shaped = {key: entries.shaped(quantity, row[None])[0] for key, row in changes.items()}
            quantities.append(quantity._replace(**shaped))
        sizes = [simulator.typical_sizes() for simulator in self.simulators[:trained]]
        middles, below, above = np.array([each.decisions for each in sizes], np.float64).T
        ends = middles.mean(axis=1), (middles - below).min(axis=1), (middles + above).max(axis=1)
        decisions = [
            Usual(centre, centre - low, high - centre) for centre, low, high in zip(*ends, strict=True)
        ]
        return Sizes(quantities, decisions, float(np.mean([each.cost for each in sizes])))

    def _differences(self, simulator: BaseSimulator[Any]) -> Iterator[str]:
        first, describe = self.simulators[0], model_of(simulator.scenario).description
        ends = np.array(first.choices)[:, :2].T
        if simulator.choices != first.choices or simulator.report.dtype != first.report.dtype:
            yield "actions"
        elif not np.array_equal(describe(simulator).in_units(ends), describe(first).in_units(ends)):
            yield "actions' units"
        if describe(simulator).state_names != describe(first).state_names:
            yield "states of the world"
        if (simulator.scenario.gamma, simulator.terminates) != (first.scenario.gamma, first.terminates):
            yield "discount factor"
        padded = [each.name for each in self.pattern.entries.quantities if each.is_padded]
        own, common = set(simulator.entries.names), set(self.pattern.entries.names)
        if own - common or any(name not in padded for name, _ in common - own):
            yield "observations"

    def _checked_shapes(self, number: int) -> dict[str, tuple[int, ...]]:
        """Decode a made-up observation both ways. If they differ, no scale can line this member up."""
        own = np.ones((1, len(self.places[number])))
        alone = self.simulators[number].decode(own)
        shared = self.pattern.decode(self.widened(number, np.zeros(0), own))
        shapes = {name: each.shape[1:] for name, each in alone.items()}
        shared = trimmed(shared, shapes)
        unlike = (name for name in alone if not np.allclose(alone[name], shared[name]))
        self._require_alike(number, [f"way of showing {name!r}" for name in unlike])
        if clashing := alone.keys() & self._contexts[0].keys():
            raise InputError(f"{min(clashing)}: cannot vary, since a quantity of the state has that name too")
        return shapes

    def _require_alike(self, number: int, differences: list[str]) -> None:
        if differences:
            own, first = self._contexts[number], self._contexts[0]
            keys = [key for key in own if own[key] != first[key]]
            own, first = ({key: each[key] for key in keys} for each in (own, first))
            raise InputError(
                f"{', '.join(keys)}: the members with {in_words(first)} and with {in_words(own)} cannot "
                f"share spaces, as they differ in their {' and '.join(differences)}; put them in separate "
                "families"
            )


def trimmed(seen: dict[str, Array], shapes: dict[str, tuple[int, ...]]) -> dict[str, Array]:
    """Decoded quantities, without the padding that a member lacks."""
    return {name: seen[name][slice(None), *map(slice, shape)] for name, shape in shapes.items()}
