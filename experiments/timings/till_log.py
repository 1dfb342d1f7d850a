"""The processor time and the peak memory of reading a simulated till log, each in a process of its own."""

import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

_RECEIPTS = "receipt,time,product,description,quantity,price,customer"
_RECEIPT = 'R{0:09},{1},p{2},"White hanging heart, tea-light holder with ribbon",{3},2.55,C{0}'
_LOGS = {
    "7 columns": (1_000_000, _RECEIPTS, _RECEIPT),
    "7 columns, American times": (1_000_000, _RECEIPTS, _RECEIPT.replace("{1}", "{1:%m/%d/%Y %I:%M:%S %p}")),
    "time and quantity": (1_000_000, "time,quantity", "{1},{3}"),
    "the same, with zones": (1_000_000, "time,quantity", "{1:%Y-%m-%dT%H:%M:%S}Z,{3}"),
    "at the limits": (3_000_000, "time,product,quantity", "{1},item {2:05},{3}"),
}
_READ = """
import resource, sys, time
from invgym.planning.sales.options import Reading
from invgym.planning.sales.reader import read_sales
read_sales(sys.argv[1], Reading(columns=("quantity",), log=True))
print(f"{time.process_time():.1f} s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")
"""


def _write(path: Path, rows: int, header: str, form: str) -> None:
    """Two years of sales, at uneven times."""
    first, gap = datetime(2024, 1, 1), 731 * 86_400 / rows
    with path.open("w", encoding="utf-8") as file:
        print(header, file=file)
        for row in range(rows):
            time = first + timedelta(seconds=int(gap * (row + row**2 % 97 / 97)))
            print(form.format(row, time, row % 30, 1 + row % 3), file=file)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "till.csv"
        for name, (count, *forms) in _LOGS.items():
            _write(log, count, *forms)
            print(f"{name}, {count:,} rows, {log.stat().st_size / 1e6:.0f} MB: ", end="", flush=True)
            subprocess.run([sys.executable, "-c", _READ, log], check=True)
