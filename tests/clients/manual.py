"""Code from the manual, so that what it shows is what the tests run."""

import re

from harness import ROOT


def snippet(page, heading):
    """The first fenced block under a heading of docs/PAGE."""
    text = (ROOT / "docs" / page).read_text()
    found = re.search(rf"^#+ {re.escape(heading)}\n.*?^```\w+\n(.*?)^```$", text, re.M | re.S)
    assert found, f"docs/{page} has no code under {heading}"
    return found[1]


def paste(code, shown, pasted):
    """Replaces the lines `shown`, however the code indents them."""
    pattern = r"\n[ \t]*".join(re.escape(line.strip()) for line in shown.splitlines())
    code, count = re.subn(pattern, lambda _: pasted.strip(), code)
    assert count == 1, f"the manual does not show what nalctl prints:\n{shown}"
    return code
