"""Let a small chat model play a few steps."""

import re
import subprocess
import sys
from pathlib import Path

script = Path(__file__).parents[2] / "agents/language_model.py"
options = ["--model", "HuggingFaceTB/SmolLM2-135M-Instruct", "--steps", "3", "--seeds", "1", "--tokens", "32"]
printed = subprocess.check_output([sys.executable, script, *options], text=True)
gaps = {name: float(gap) for name, gap in re.findall(r"(\S+): gap (\S+)%", printed)}
assert gaps["optimal"] == 0 < gaps["model"]
print(f"transformers: a gap of {gaps['model']:.3g}%")
