"""The manual's code blocks, and the short runs that stand in for its long ones."""

import re
from functools import wraps
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
USUAL_URL = "http://127.0.0.1:8000"

SHORT_FIT = {"chains": 2, "warmup": 4, "draws": 10}
SHORT_SWEEP = {"chains": 1, "warmup": 4, "draws": 10, "filters": 2, "particles": 16}
MOST_STEPS = 110


def blocks(page, language):
    """Each begins with empty lines, so that a traceback gives the page's own line numbers."""
    text = page.read_text(encoding="utf-8")
    found = re.finditer(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in found]


def cut_short(function, most):
    """The function, with each of these options at most this large."""

    @wraps(function)
    def short(*arguments, **options):
        return function(*arguments, **options | {name: min(options.get(name, n), n) for name, n in most.items()})

    return short
