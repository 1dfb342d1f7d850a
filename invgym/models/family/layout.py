"""The observations that the members of a family share.

Each member's simulator shows its quantities in scales of its own, which follow its demand and would give it
away. So each entry is turned back into its quantity, and shown in one scale for all, in the place that it has
in the `pattern`: a scenario with the longest pipelines. What a member lacks stays 0.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from invgym.core.batch import Batch, in_words
from invgym.core.model import model_of
from invgym.core.squashing import squash
from invgym.core.typical import Entry, TypicalSizes, Usual
from invgym.models.family.context import Context
from invgym.runtime.errors import InputError
from invgym.runtime.jit import kernel
from invgym.runtime.types import Array

_CONVERSION = np.dtype(
    [("place", "u8"), ("scale", "f8"), ("common", "f8"), ("squashed", "?"), ("whole", "?")], align=True
)


class Layout:
    """What lines up the members, for one choice of the environment's options.

    Attributes:
        conversions: For each member, a table of `_CONVERSION` by the world's state and by its own entry.
        shapes: For each member, the shape of each quantity that it decodes.
        typical: The sizes of the quantities over the `trained` members, which come first.
    """

    def __init__(
        self, systems: list[Batch[Any]], pattern: Batch[Any], contexts: list[dict[str, Any]], trained: int
    ) -> None:
        self.systems, self.pattern, self.context = systems, pattern, Context(contexts, trained)
        model, self._contexts = model_of(pattern.scenario), contexts
        places = {name: place for place, name in enumerate(pattern.entry_names)}
        for number, system in enumerate(systems):
            fits = set(system.entry_names) <= places.keys()
            self._require_alike(number, [*self._differences(system), *([] if fits else ["observations"])])
        by_member = [[places[name] for name in system.entry_names] for system in systems]
        sizes, usual = list(map(model.typical, systems)), model.typical(pattern)
        self.typical = _pooled(sizes, by_member, usual, trained)
        self._gains = np.array([each.scale for each in self.typical.entries]) / _scales(usual)
        self.conversions = [
            _conversion(own, entries, self.typical) for own, entries in zip(sizes, by_member, strict=True)
        ]
        self.shapes = [self._checked_shapes(number) for number in range(len(systems))]

    def __deepcopy__(self, memo: dict[int, Any]) -> "Layout":
        return self

    def decode(self, observations: Array) -> dict[str, Array]:
        """These observations have no context."""
        return self.pattern.decode(observations * self._gains)

    def widened(self, number: int, context: Array, own: Array) -> Array:
        """From a member's own observations to the family's, which begin with this `context`."""
        shown = np.zeros((len(own), len(context) + len(self._gains)))
        shown[:, : len(context)] = context
        widen(self.conversions[number], len(context), own, np.arange(len(own)), shown)
        return shown

    def _differences(self, system: Batch[Any]) -> Iterator[str]:
        first, describe = self.systems[0], model_of(system.scenario).description
        ends = np.array(first.choices)[:, :2].T
        if system.choices != first.choices or system.report.dtype != first.report.dtype:
            yield "actions"
        elif not np.array_equal(describe(system).in_units(ends), describe(first).in_units(ends)):
            yield "actions' units"
        if describe(system).state_names != describe(first).state_names:
            yield "states of the world"
        if (system.scenario.gamma, system.terminates) != (first.scenario.gamma, first.terminates):
            yield "discount factor"

    def _checked_shapes(self, number: int) -> dict[str, tuple[int, ...]]:
        """Decode a made-up observation both ways. If they differ, no scale can line this member up."""
        entries = self.conversions[number][0]
        own = np.where(entries["whole"], 1 / (entries["scale"] + entries["squashed"]), 0.37)[None]
        own[0, 1 : len(self.conversions[number])] = 0  # with clocks, the world is in its first state
        alone, shared = self.systems[number].decode(own), self.decode(self.widened(number, np.zeros(0), own))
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


def _scales(sizes: TypicalSizes) -> Array:
    return np.array([each.scale for each in sizes.entries], np.float64)


def _pooled(
    sizes: list[TypicalSizes], places: list[list[int]], usual: TypicalSizes, trained: int
) -> TypicalSizes:
    """The mean and the spread over the trained members. An entry that none of them has gets the pattern's."""
    table = np.zeros((len(sizes), len(usual.entries), 3))
    for row, own, columns in zip(table, sizes, places, strict=True):
        row[columns] = [each[:3] for each in own.entries]
    (centres, spreads, _), largest = table[:trained].T, table[:, :, 2].max(axis=0)
    spreads = np.sqrt((spreads**2).mean(axis=1) + centres.var(axis=1))
    entries = [
        Entry(centre, spread or each.spread, each.scale if each.squashed else scale, *each[3:])
        for centre, spread, scale, each in zip(
            centres.mean(axis=1), spreads, largest, usual.entries, strict=True
        )
    ]
    middles, below, above = np.array([own.decisions for own in sizes[:trained]], np.float64).T
    ends = middles.mean(axis=1), (middles - below).min(axis=1), (middles + above).max(axis=1)
    decisions = [Usual(centre, centre - low, high - centre) for centre, low, high in zip(*ends, strict=True)]
    return TypicalSizes(
        entries, decisions, float(np.mean([own.cost for own in sizes[:trained]])), usual.clocks
    )


def _conversion(own: TypicalSizes, places: list[int], common: TypicalSizes) -> Array:
    table = np.zeros((max(map(len, own.clocks.values()), default=1), len(places)), _CONVERSION)
    table["place"], table["scale"], table["common"] = places, _scales(own), _scales(common)[places]
    table["squashed"], table["whole"] = zip(*(each[3:] for each in own.entries), strict=True)
    for entry, scales in own.clocks.items():
        clock = table[:, entry]
        clock["scale"], clock["common"], clock["squashed"] = scales, common.clocks[entry], True
    return table


@kernel
def widen(conversion: Array, skipped: int, own: Array, rows: Array, shown: Array) -> None:
    """Write the first of a member's `own` observations to these `rows`, after the `skipped` entries."""
    for column in range(np.uint64(own.shape[1])):
        for state in range(np.uint64(len(conversion))):
            entry, is_only = conversion[state, column], len(conversion) == 1
            scale, common, squashed, whole = entry.scale, entry.common, entry.squashed, entry.whole
            target, gain = np.uint64(skipped) + entry.place, 1 / common
            for place in range(np.uint64(len(rows))):
                if is_only or own[place, state]:  # an observation with clocks begins with the world's state
                    value = np.float64(own[place, column])
                    if squashed and scale == common:
                        shown[np.uint64(rows[place]), target] = value
                        continue
                    value *= scale / max(1 - abs(value), 1e-8) if squashed else scale
                    value = np.rint(value) if whole else value
                    shown[np.uint64(rows[place]), target] = (
                        squash(value, common) if squashed else value * gain
                    )
