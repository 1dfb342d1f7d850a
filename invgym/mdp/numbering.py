"""Numbering states in the order in which they are met, with a hash table of rows."""

import numpy as np

from invgym.runtime.jit import helper, kernel
from invgym.runtime.types import Array


class Numbering:
    def __init__(self, width: int) -> None:
        self.count, self._rows, self._slots = 0, np.zeros((0, width), np.int64), np.zeros(0, np.int32)

    @property
    def states(self) -> Array:
        return self._rows[: self.count]

    def add(self, states: Array) -> Array:
        """The number of each row, which is a new one for a row that has not been met."""
        numbers, done = np.empty(len(states), np.int32), 0
        while done < len(states):
            if self.count == len(self._rows):
                self._grow()
            self.count, done = _add(self._slots, self._rows, self.count, states, numbers, done)
        return numbers

    def find(self, states: Array) -> Array:
        """The number of each row, or -1."""
        numbers = np.empty(len(states), np.int64)
        _find(self._slots, self._rows, np.ascontiguousarray(states, np.int64), numbers)
        return numbers

    def _grow(self) -> None:
        known, size = self.states, max(2 * self.count, 1024)
        self._rows, self._slots = np.zeros((size, known.shape[1]), np.int64), np.full(2 * size, -1, np.int32)
        _add(self._slots, self._rows, 0, known, np.empty(len(known), np.int32), 0)


@helper
def _slot(slots: Array, rows: Array, state: Array) -> np.uint64:
    """The slot that holds this state's number, or else the free one where that belongs."""
    slot, mask = np.uint64(0), np.uint64(len(slots) - 1)
    for quantity in state:
        slot = (slot + np.uint64(quantity)) * np.uint64(0x9E3779B97F4A7C15)
        slot ^= slot >> np.uint64(32)
    while slots[slot & mask] >= 0:
        differences = 0
        for column in range(len(state)):
            differences |= rows[slots[slot & mask], column] ^ state[column]
        if not differences:
            break
        slot += np.uint64(1)
    return slot & mask


@kernel
def _add(slots: Array, rows: Array, count: int, states: Array, numbers: Array, first: int) -> tuple[int, int]:
    """Returns the new count, and how many states are done. It stops early when `rows` is full."""
    for index in range(first, len(states)):
        slot = _slot(slots, rows, states[index])
        if slots[slot] < 0:
            if count == len(rows):
                return count, index
            for column in range(rows.shape[1]):
                rows[count, column] = states[index, column]
            slots[slot] = count
            count += 1
        numbers[index] = slots[slot]
    return count, len(states)


@kernel
def _find(slots: Array, rows: Array, states: Array, numbers: Array) -> None:
    for index in range(len(states)):
        numbers[index] = slots[_slot(slots, rows, states[index])]
