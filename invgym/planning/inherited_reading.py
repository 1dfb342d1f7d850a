"""Reading sales as a fitted scenario's own file was read."""

import re
from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from invgym.planning.plausibility import scale_warnings, settle_zeros
from invgym.planning.sales.names import fold, is_quantity_name
from invgym.planning.sales.options import Reading
from invgym.planning.sales.quantities import UNIT_HINT
from invgym.planning.sales.reader import IN_MEMORY, Sales, read_sales
from invgym.runtime.errors import InputError
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.fitted import FittableScenario, FittedTo

_NOT_INHERITED = ("since", "until", "unit", "period")


def record_of(sales: Sales, reading: Reading) -> dict[str, Any]:
    """Return the table `fitted_to`, in which a scenario records how its sales were read."""
    options = {name: value for name, value in _given(reading).items() if name not in _NOT_INHERITED}
    if (
        len(sales.names) == 1
        and not reading.where
        and sales.source != IN_MEMORY
        and _may_be_item(sales.names[0])
    ):
        options.setdefault("columns", tuple(sales.names))
    plain = {name: list(value) if isinstance(value, tuple) else value for name, value in options.items()}
    record = {"unit": float(reading.unit), "period": sales.timeline.option}
    return {**record, "reading": plain} if plain else record


def _may_be_item(name: str, known: Iterable[str] = ()) -> bool:
    return fold(name) not in (*known, "sales") and not is_quantity_name(name)


def read_for(
    scenario: BaseScenario, source: Any, reading: Reading, level: Any = None, **arguments: Any
) -> Sales:
    """Read the sales for a scenario. `level` is for `settle_zeros`, and `arguments` are for `read_sales`."""
    record = scenario.fitted_to if isinstance(scenario, FittableScenario) else None
    read = partial(_as_fitted, record) if record else read_sales
    # Another --unit for the sales alone would leave the scenario's costs and demand in the old one.
    reword = partial(re.sub, UNIT_HINT, r"a scenario that is fitted in units of \1")
    try:
        sales = read(source, reading, **arguments)
    except InputError as error:
        raise InputError(reword(str(error))) from None
    sales.warnings[:] = map(reword, sales.warnings)
    sales.warnings.extend(scale_warnings(sales, scenario))
    return settle_zeros(sales, reading.zeros, scenario, level)


def _as_fitted(record: FittedTo, source: Any, reading: Reading, **arguments: Any) -> Sales:
    """An option that is not given is as it was in the fit. Sales that those options do not suit inherit the
    unit and the period alone, but only if they cannot be another item's."""
    given = {"unit": record.unit} | _given(reading)
    inherited: dict[str, Any] = {
        name: value for name, value in (record.reading or {}).items() if name not in given
    }
    if not inherited:
        return _in_periods(source, Reading.of(**given), record.period, arguments)
    texts = {name: ", ".join(each) if isinstance(each, tuple) else each for name, each in inherited.items()}
    options = ", ".join(f"{name} = {text}" for name, text in texts.items())
    try:
        sales = _in_periods(source, Reading.of(**inherited, **given), record.period, arguments)
        sales.notes.append(f"The file is read as in the fit: {options}.")
    except InputError as error:
        try:
            sales = _in_periods(source, Reading.of(**given), record.period, arguments)
        except InputError:
            raise error from None
        items = [fold(each.split("=")[-1]) for key in ("columns", "where") for each in inherited.get(key, ())]
        is_named = not items or reading.columns or reading.where or not _may_be_item(sales.names[0], items)
        choosing = {"closed"} if reading.where else {"closed", "columns", "where"}
        if not is_named or (sales.unused and inherited.keys() & choosing):
            raise InputError(f"{error}. The fit had {options}; give anew each option that differs") from None
        if sales.source != IN_MEMORY:
            sales.warnings.append(f"{sales.names[0]!r} is read without the fit's {options}, as {error}.")
    return sales


def _in_periods(source: Any, reading: Reading, period: str, arguments: dict[str, Any]) -> Sales:
    """The file's own periods are kept if they have the right length: they may begin on another weekday."""
    try:
        sales = read_sales(source, reading, **arguments)
    except InputError:
        if reading.period:
            raise
    else:
        if sales.timeline.option == period:
            return sales
        if reading.period or (sales.timeline.unit == "number") != period[-1].isdigit():
            sales.warnings.append(
                f"The scenario was fitted by the period {period!r}, and these sales are by "
                f"{sales.timeline.name}."
            )
            return sales
    return read_sales(source, replace(reading, period=period), **arguments)


def _given(reading: Reading) -> dict[str, Any]:
    return {name: value for name, value in asdict(reading).items() if value != getattr(Reading, name)}
