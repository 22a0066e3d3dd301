"""Fails unless the gateway resolves to wheels alone on each 64-bit Raspberry Pi OS. Takes the project's wheel."""

import json
import subprocess
import sys
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

SYSTEMS = {"Bookworm": ("3.11", 36), "Trixie": ("3.13", 41)}
"""Each one's Python, and the minor version of its glibc."""


def resolve(wanted: list[str], python: str, glibc: int) -> list[dict]:
    # pip does not work out which older tags a glibc accepts.
    platforms = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, glibc + 1))]
    command = [sys.executable, "-m", "pip", "install", "-qq", "--dry-run", "--ignore-installed", "--report=-"]
    command += ["--target=unused", "--only-binary=:all:", f"--python-version={python}"]
    command += [f"--platform={platform}_aarch64" for platform in platforms]
    return json.loads(subprocess.check_output([*command, *wanted]))["install"]


def needed_only_there(packages: list[dict], python: str) -> list[str]:
    """pip judges a requirement's marker by the machine that it runs on, not the one that it resolves for."""
    there = {"platform_machine": "aarch64", "python_version": python, "python_full_version": f"{python}.2"}
    needs = [Requirement(text) for package in packages for text in package["metadata"].get("requires_dist", ())]
    return [
        f"{canonicalize_name(need.name)}[{','.join(need.extras)}]{need.specifier}"
        for need in needs
        if need.marker and need.marker.evaluate(there) and not need.marker.evaluate()
    ]


for system, (python, glibc) in SYSTEMS.items():
    for extra in "", "[devices]":
        wanted = [sys.argv[1] + extra]
        while more := set(needed_only_there(packages := resolve(wanted, python, glibc), python)) - set(wanted):
            wanted += more
        files = [Path(package["download_info"]["url"]).name for package in packages]
        native = [file for file in files if not file.endswith("-none-any.whl")]
        if not native or not all(file.endswith("_aarch64.whl") for file in native):
            sys.exit(f"{system}: expected only aarch64 wheels among {native}")
        print(f"{system}, hearthgrid{extra}: {len(files)} wheels, of which {len(native)} are built for aarch64")
