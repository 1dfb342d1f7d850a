"""Whether a header names a period for each column."""

import re
from itertools import pairwise
from typing import NamedTuple

from invgym.planning.sales.dates import is_time
from invgym.planning.sales.names import fold, month_number, part_of_date

_FEWEST = 3  # fewer headings than this never make a file wide
_ENOUGH = 12  # this many do, even if they are under half of the columns of numbers
_NUMBERED = re.compile(r"([^\W\d]*)[ .-]*([0-9]{1,6})(?:\.0)?")
_SHORT_WORDS = ("", "d", "w", "m", "p", "t", "period", "periode")


class Headings(NamedTuple):
    times: dict[int, str]
    """By the place of a column."""
    kind: str
    """`dates`; `months`, with no year; or `numbers`, which like P1, P2, P3 may also name items."""


def period_headings(names: list[str], holds_numbers: list[bool]) -> Headings | None:
    """The columns of numbers that are named by periods, if most are, or many."""
    numeric = {place: name for place, name in enumerate(names) if name and holds_numbers[place]}
    needed = max(_FEWEST, min(len(numeric) / 2, _ENOUGH))
    for texts in (numeric, {place: name.partition(" ")[2] for place, name in numeric.items()}):
        dated = {place: text for place, text in texts.items() if is_time(text)}  # or as in "Sales 2024-01"
        if len(set(dated.values())) >= needed:
            return Headings(dated, "numbers" if "".join(dated.values()).isdecimal() else "dates")
    months = {place: number for place, name in numeric.items() if (number := month_number(name))}
    if len(months) >= needed and all((b - a) % 12 == 1 for a, b in pairwise(months.values())):
        return Headings({place: str(count) for count, place in enumerate(months, 1)}, "months")
    by_word: dict[str, dict[int, int]] = {}
    for place, name in numeric.items():
        if (match := _NUMBERED.fullmatch(fold(name))) and (
            match[1] in _SHORT_WORDS or part_of_date(match[1])
        ):
            by_word.setdefault(match[1], {})[place] = int(match[2])
    if len(numbers := max(by_word.values(), key=len, default={})) < needed:
        return None
    steps = list(pairwise(numbers.values()))
    if {after - before for before, after in steps} in ({1}, {-1}, {7} if steps[0][0] > 20_000 else {1}):
        return Headings({place: str(number) for place, number in numbers.items()}, "numbers")
    if all(after == before + 1 or (after == 1 and before in (12, 52, 53)) for before, after in steps):
        return Headings({place: str(count) for count, place in enumerate(numbers, 1)}, "numbers")
    return None
