"""Whether a header names a period for each column."""

import re
from itertools import pairwise
from typing import NamedTuple

from invgym.sales.codes import decode, is_code
from invgym.sales.dates import is_date
from invgym.sales.names import fold, month_number, part_of_date
from invgym.sales.options import Reading
from invgym.sales.packed import Cells

_FEWEST = 3
_NUMBERED = re.compile(r"([^\W\d]*)[ .-]*([0-9]{1,6})(?:\.0)?")
_SHORT_WORDS = ("", "d", "w", "m", "p", "t", "period", "periode")


class Headings(NamedTuple):
    places: list[int]
    times: list[str]
    is_certain: bool
    """Dates are periods, but items too may be named P1, P2, P3."""
    are_months: bool = False
    """Names of months, with no year."""


def period_headings(names: list[str], holds_numbers: list[bool]) -> Headings | None:
    """The columns of numbers that are named by periods, if most are."""
    open_to = {place: name for place, name in enumerate(names) if name and holds_numbers[place]}
    needed = max(_FEWEST, len(open_to) / 2)
    dated = {place: name for place, name in open_to.items() if is_date(name) or is_code(name)}
    if len(dated) >= needed and len(set(dated.values())) > 1:
        return Headings(list(dated), list(dated.values()), True)
    months = {place: number for place, name in open_to.items() if (number := month_number(name))}
    if len(months) >= needed and all((b - a) % 12 == 1 for a, b in pairwise(months.values())):
        return Headings(list(months), [str(each + 1) for each in range(len(months))], False, True)
    found = {
        place: match
        for place, name in open_to.items()
        if (match := _NUMBERED.fullmatch(fold(name))) and (match[1] in _SHORT_WORDS or part_of_date(match[1]))
    }
    if len(found) < needed or len({match[1] for match in found.values()}) > 1:
        return None
    numbers = [int(match[2]) for match in found.values()]
    steps = {after - before for before, after in pairwise(numbers)}
    if steps in ({1}, {-1}) or (steps == {7} and numbers[0] > 20_000):
        return Headings(list(found), list(map(str, numbers)), False)
    codes = [match[0] for match in found.values()]
    if (
        len(set(codes)) >= _FEWEST
        and codes in (sorted(codes), sorted(codes)[::-1])
        and decode("", Cells.of(codes), Reading())
    ):
        return Headings(list(found), codes, False)
    if all(b == a + 1 or (b == 1 and a in (12, 52, 53)) for a, b in pairwise(numbers)):
        return Headings(list(found), [str(each + 1) for each in range(len(numbers))], False)
    return None
