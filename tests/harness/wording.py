"""Patterns for mistakes in what the programs print."""

import re

# A lone 1, and then a plural or a plural's verb. Rates and units are left out.
PLURAL = re.compile(r"(?<![\w.:/,-])1 (?:(?:block|more|client|probed|lapsed|host|wide|stale) )?"
                    r"(?!(?:ms|is|has|was|as|its|address|miss)\b)(?:[a-z]+s|are|have|were)\b(?!/)")
