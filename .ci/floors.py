"""Prints pip constraints that hold each direct dependency at its floor. Takes pyproject.toml."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path(sys.argv[1]).read_text())["project"]
extras = [need for extra, needs in project["optional-dependencies"].items() if extra != "dev" for need in needs]
floors: dict[str, str | None] = {}
for need in project["dependencies"] + extras:
    name, floor = re.split(r"[^\w.-]", need)[0], re.search(r">=\s*([\w.]+)", need)
    floors[name] = floor[1] if floor else floors.get(name)
del floors[project["name"]]
if unbounded := [name for name, floor in floors.items() if floor is None]:
    sys.exit(f"pyproject.toml: give {', '.join(unbounded)} a floor, with >=")
print("\n".join(f"{name}=={floor}" for name, floor in floors.items()))
