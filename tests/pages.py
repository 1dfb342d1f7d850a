"""Follow a page of the manual as its reader would."""

import re
import shlex
from pathlib import Path

NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")


def blocks(page):
    """The language and the text of each fenced block."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def follow(page, cli, capsys):
    """Returns the page's Python names, and each quoted output with what was really printed before it.

    A block whose first line is a comment with a file's name is saved under that name.
    """
    names, quotes, printed = {}, [], ""
    for language, text in blocks(page):
        if file := re.match(r"# (\w+\.(?:py|toml))\n", text):
            Path(file[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            capsys.readouterr()
            exec(text, names)
            printed = capsys.readouterr().out
        elif language == "sh":
            result = cli(*shlex.split(text)[1:])
            assert result.status == 0, result.err
            printed = result.out
        elif language == "text":
            quotes.append((text, printed))
    return names, quotes


def missing_lines(quote, printed):
    """The lines of the quote that were not printed. `...` stands for any text."""
    lines = [line for line in quote.splitlines() if line.strip() not in ("", "...")]
    return [line for line in lines if not any(_matches(line, other) for other in printed.splitlines())]


def _matches(quoted, printed):
    """Another processor's rounding may move a decimal by one in its last digit."""
    words, printed_words = quoted.split(), printed.split()
    if words[-1] == "...":
        words, printed_words = words[:-1], printed_words[: len(words) - 1]
    quoted, printed = " ".join(words), " ".join(printed_words)
    return NUMBER.split(quoted) == NUMBER.split(printed) and all(
        abs(float(ours.replace(",", "")) - float(theirs.replace(",", "")))
        <= 1.01 * ("." in ours) * 10 ** -len(ours.partition(".")[2])
        for ours, theirs in zip(NUMBER.findall(quoted), NUMBER.findall(printed), strict=True)
    )
