"""Serve the guide's adapter on this machine alone, and play it through OpenEnv's client."""

import re
import socket
import threading
from pathlib import Path

import uvicorn
from openenv.core import GenericEnvClient

import invgym

guide = (Path(__file__).parents[2] / "docs/guides/language-models.md").read_text(encoding="utf-8")
names: dict = {}
exec(re.findall(r"# adapter.py\n(.*?)```", guide, re.DOTALL)[0], names)
listener = socket.create_server(("127.0.0.1", 0))
server = uvicorn.Server(uvicorn.Config(names["app"]))
threading.Thread(target=server.run, args=([listener],), daemon=True).start()

env, reply, regrets = invgym.make_text("invgym/LostSales-v1"), '{"order": 4}', []
with GenericEnvClient(base_url=f"http://127.0.0.1:{listener.getsockname()[1]}").sync() as client:
    assert client.reset(seed=0).observation["text"].endswith(env.reset(seed=0)[0])
    for _ in range(20):
        result, (text, *_, info) = client.step({"text": reply}), env.step(reply)
        assert (result.observation["text"], result.reward) == (text, -info["regret"])
        regrets.append(info["regret"])
print(f"OpenEnv: a gap of {100 * sum(regrets) / 20 / invgym.solve('lost-sales').value:.3g}%")
