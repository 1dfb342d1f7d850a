from typing import Annotated

import typer

from invgym._errors import InputError
from invgym.cli.output import JsonOption, ScenarioArgument, print_json, print_table, say
from invgym.cli.reading import SalesArgument, print_remarks, reads_sales
from invgym.sales.options import Reading


@reads_sales
def command(
    scenario: ScenarioArgument,
    file: SalesArgument,
    position: Annotated[int | None, typer.Option(help="Stock on hand, plus on order, less backlog.")] = None,
    as_json: JsonOption = False,
    *,
    reading: Reading,
) -> None:
    """Infer today's state from a sales file, and give the level to order up to."""
    from invgym.core.loading import load_scenario
    from invgym.models.continuous.hidden.scenario import Scenario
    from invgym.planning.advice import advise, scale_warnings
    from invgym.sales.reader import read_sales

    loaded = load_scenario(scenario)
    if not isinstance(loaded, Scenario):
        raise InputError(
            f"{scenario}: model: is {loaded.model!r}; advice needs 'hidden', which `invgym fit` writes. "
            "`invgym solve` gives the policy of other models"
        )
    sales = read_sales(file, reading, step=loaded.step)
    (belief, level), warnings = advise(loaded, sales), scale_warnings(loaded, sales)
    period = sales.calendar.name
    notes = [
        *sales.notes,
        f"Each {period} of the file is one step of the scenario. The level holds for the next {period}, "
        "during which each unit sold is reordered at once.",
    ]
    order = {} if position is None else {"position": position, "order": max(level - position, 0)}
    if as_json:
        history = {"period": period, "periods": len(sales.periods), "last": sales.label(-1)}
        print_json(
            {"belief": belief, "level": level, **order, **history, "notes": notes, "warnings": warnings}
        )
        return
    print_table(
        f"{sales.names[0]}: the state after {sales.span()}",
        ["state", f"demand per {period}", "chance"],
        ((s.name, f"{s.demand_rate * loaded.step:.2f}", f"{belief[s.name]:.1%}") for s in loaded.states),
    )
    say(f"Order up to {level}.")
    if position is not None:
        surplus = f" The position is {position - level} above the level." if position > level else ""
        say(f"With a position of {position}, order {order['order']}.{surplus}")
    print_remarks(notes, warnings)
