from dataclasses import asdict
from typing import Annotated, Any

import typer

from invgym.cli.output import JsonOption, ScenarioArgument, print_json, print_table, say
from invgym.cli.reading import SalesArgument, print_remarks, reads_sales
from invgym.planning.sales.options import Reading
from invgym.runtime.errors import InputError

StockOption = Annotated[
    str | None,
    typer.Option(
        help="On hand with today's delivery, less backlog. With a shelf life by age, oldest first: `2,7`."
    ),
]
PipelineOption = Annotated[str | None, typer.Option(help="What is due in 1, 2, ... periods, such as `5,8`.")]


@reads_sales
def command(
    scenario: ScenarioArgument,
    file: SalesArgument,
    stock: StockOption = None,
    pipeline: PipelineOption = None,
    position: Annotated[
        float | None, typer.Option(help="Stock on hand, plus on order, less backlog.")
    ] = None,
    as_json: JsonOption = False,
    *,
    reading: Reading,
) -> None:
    """Give today's order, from a fitted scenario and the sales so far. Quantities are in the file's units."""
    from invgym.planning.advice import advise
    from invgym.scenarios.loading import load_scenario

    loaded: Any = load_scenario(scenario)
    on_hand, due = _numbers("--stock", stock), _numbers("--pipeline", pipeline)
    advice = advise(loaded, file, position=position, stock=on_hand, pipeline=due, **asdict(reading))
    sales, record = advice._sales, advice.to_dict()
    if as_json:
        print_json(record)
        return
    period, level, held = record["period"], record["level"], record.get("position")
    coming = (
        f"the {period} of {record['next_period']}"
        if sales.timeline.unit != "number"
        else f"period {record['next_period']}"
    )
    if "belief" in record:
        rates = {state.name: state.demand_rate * loaded.step * record["unit"] for state in loaded.states}
        print_table(
            f"{sales.names[0]}: the state after {sales.span()}",
            ["state", f"demand per {period}", "probability"],
            ((name, f"{rate:.2f}", f"{record['belief'][name]:.1%}") for name, rate in rates.items()),
        )
        say(f"For {coming}, order up to {level}.")
    else:
        say(
            f"{sales.names[0]}: after {sales.span()}, the forecast for {coming} is {record['forecast']:,.1f}."
        )
    if held is not None:
        express = f", and {record['express_order']} by express" if "express_order" in record else ""
        surplus = f" The position is {held - level:g} above the level." if held > level else ""
        say(f"With a position of {held}, order {record['order']}{express}.{surplus}")
    print_remarks(record["notes"], record["warnings"])


def _numbers(option: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(each) for each in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{option} is {text!r}; give numbers, with commas between them") from None
