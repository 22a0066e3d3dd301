"""Runs axe-core on a page that a browser has open."""

import os
import sys
from pathlib import Path

import pytest

AXE = Path(sys.prefix, "axe-core", "axe.min.js")


def serious_faults(page):
    """In light and in dark. Without axe-core the test is skipped, except in CI."""
    if not AXE.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "axe-core is not installed: `make test` needs npm for it"
        )
    page.evaluate(AXE.read_text("utf-8") + "; null")
    faults = []
    for scheme in "dark", "light":
        page.emulate_media(color_scheme=scheme)
        for found in page.evaluate("axe.run({resultTypes: ['violations']})")["violations"]:
            if found["impact"] in ("serious", "critical"):
                faults += [(scheme, found["id"], node["html"][:200]) for node in found["nodes"]]
    return faults
