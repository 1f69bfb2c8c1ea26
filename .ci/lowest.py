"""Print looptuner's requirements, and those of its `cluster` extra, each pinned to its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

_LOWER_BOUND = re.compile(r"([\w.\[\],-]+)\s*>=\s*([\w.]+)[^;]*(;.*)?")


def pinned(requirement: str) -> str:
    found = _LOWER_BOUND.fullmatch(requirement)
    if not found:
        sys.exit(f"pyproject.toml: {requirement!r} has no lower bound; write it as NAME>=VERSION.")
    name, version, marker = found.groups("")
    return f"{name}=={version}{marker}"


def main() -> None:
    text = (Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
        print(pinned(requirement))


if __name__ == "__main__":
    main()
