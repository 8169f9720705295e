"""The examples and commands that the manual's pages hold."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    """Each block of code in one of these languages, as its language and its text."""
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    return [(language, text) for language, text in found if language in languages]


def commands(script):
    """Each command of a shell script as its words, without any variables set before it."""
    for line in re.split(r"\n|&&", script.replace("\\\n", " ")):
        if words := shlex.split(re.sub(r"^\s*\w+=\S*", "", line), comments=True):
            yield words


def all_commands(page):
    """Those in blocks, and those that a sentence quotes."""
    quoted = re.findall(r"(?<!`)`((?:jaxentry|pip|python|pytest) [^`]*)`", page.read_text("utf-8"))
    return list(commands("\n".join([*(text for _, text in blocks(page, "sh")), *quoted])))
