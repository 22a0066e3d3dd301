"""What import-linter cannot hold of the layout."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = (
    "aggregator",
    "edge_agent",
    "energy_data",
    "fleet_sim",
    "hearth_runtime",
    "home_physics",
    "protocol",
    "sparse_lp",
)


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_has_at_most_eight_loose_modules(package):
    assert 0 < len(list((ROOT / package).glob("*.py"))) <= 8


def test_few_files_outside_a_programmes_own_folders_name_it():
    sources = [path for each in PACKAGES for kind in ("*.py", "*.html") for path in (ROOT / each).rglob(kind)]
    naming = [path.relative_to(ROOT) for path in sources if "incentive" in path.read_text(encoding="utf-8").lower()]
    outside = [str(path) for path in naming if "incentives" not in path.parts]
    assert 0 < len(outside) <= 12, outside
