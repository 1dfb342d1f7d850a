"""Score a chat model, through `transformers` or through an OpenAI-compatible address.

    python agents/language_model.py --model HuggingFaceTB/SmolLM2-135M-Instruct
    python agents/language_model.py --model NAME --url http://127.0.0.1:8000/v1

If the address needs a key, put it in INVGYM_API_KEY.
"""

import argparse
import json
import os
import urllib.request
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import gymnasium as gym

import invgym

Chat = Callable[[list[dict[str, str]]], str]


def local_chat(model: str, tokens: int) -> Chat:
    generate = import_module("transformers").pipeline("text-generation", model)
    settings = {"max_new_tokens": tokens, "do_sample": False, "return_full_text": False}
    return lambda messages: str(generate(messages, **settings)[0]["generated_text"])


def remote_chat(url: str, model: str, tokens: int, messages: list[dict[str, str]]) -> str:
    body = json.dumps({"model": model, "messages": messages, "max_tokens": tokens, "temperature": 0})
    request = urllib.request.Request(
        f"{url.rstrip('/')}/chat/completions", body.encode(), {"Content-Type": "application/json"}
    )
    if key := os.environ.get("INVGYM_API_KEY"):
        request.add_unredirected_header("Authorization", f"Bearer {key}")
    with urllib.request.urlopen(request, timeout=600) as response:
        return json.load(response)["choices"][0]["message"]["content"] or ""


def play(chat: Chat, turns: int, env: Any, seed: int, steps: int) -> None:
    """The model sees the briefing, its last `turns` turns and the present."""
    past: list[dict[str, str]] = []
    text, _ = env.reset()
    for _ in range(steps):
        past = [*past[max(len(past) - 2 * turns, 0) :], {"role": "user", "content": text}]
        first = {"role": "user", "content": f"{env.briefing}\n\n{past[0]['content']}"}
        past.append({"role": "assistant", "content": chat([first, *past[1:]])})
        text, _, terminated, truncated, _ = env.step(past[-1]["content"])
        if terminated or truncated:
            (text, _), past = env.reset(), []


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--model", required=True)
    parser.add_argument("--url")
    parser.add_argument("--scenario", default="lost-sales")
    parser.add_argument("--steps", type=int, default=50)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--turns", type=int, default=4, help="earlier turns that the model sees")
    parser.add_argument("--tokens", type=int, default=512, help="the longest reply")
    options = parser.parse_args()

    name, model, tokens = options.scenario, options.model, options.tokens
    chat = partial(remote_chat, options.url, model, tokens) if options.url else local_chat(model, tokens)
    learners: dict[str, Any] = {
        each: each for each in invgym.baseline_names(gym.make(invgym.env_id(name), scenario=name))
    }
    learners |= {"silent": lambda text: "", "model": partial(play, chat, options.turns)}
    for title, learner in learners.items():
        result = invgym.evaluate_learner(
            learner, invgym.env_id(name), options.steps, range(options.seeds), text=True, scenario=name
        )
        low, high = result.gap_interval
        print(
            f"{title}: gap {result.gap_percent:.1f}% ({low:.1f} to {high:.1f}), {result.invalid_replies} "
            "invalid replies",
            flush=True,
        )
