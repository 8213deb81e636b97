"""Print each dependency pinned to the lowest version that pyproject.toml allows, as constraints for pip.

The arguments name extras to pin as well.
"""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [requirement for name in sys.argv[1:] for requirement in project["optional-dependencies"][name]]
for requirement in project["dependencies"] + extras:
    if not (found := re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)", requirement)):
        sys.exit(f"{requirement} has no lowest version. Give it one with >=.")
    print(f"{found[1]}=={found[2]}")
