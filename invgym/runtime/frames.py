"""Results as pandas tables. pandas is loaded only when one is asked for."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from invgym.runtime.types import DataFrame

Row = Mapping[str, Any]


def as_frame(rows: Iterable[tuple[Row, Row]]) -> DataFrame:
    """Each row has the keys that vary in a family, and then its figures. A key that has the name of a figure
    becomes ``key (scenario)``, and a value that is a table or a list becomes JSON, so that rows can be
    grouped by it."""
    import pandas as pd

    rows = list(rows)
    taken = {name for _, figures in rows for name in figures}
    return pd.DataFrame([{**_as_cells(context, taken), **figures} for context, figures in rows])


def _as_cells(context: Row, taken: set[str]) -> Row:
    return {
        f"{key} (scenario)" if key in taken else key: (
            json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value
        )
        for key, value in context.items()
    }
