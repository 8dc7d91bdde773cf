"""Build the wheel, install it with the lowest versions that it allows, and use it outside the checkout."""

import json
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
INSTANCES = {
    "gain": "geant",
    "fair": "geant",
    "kelly": "kelly/geant",
    "rate": "rate/abilene",
    "elastic": "elastic/geant",
}
GAP = 0.1  # which the bounds of the two problems that are not convex reach too
ENDS_BY_GAP = ("--gap", GAP, "--time-limit", 1e5)  # however slow the machine is
STUDIES_ARE_SHIPPED = """
from importlib.resources import files
assert len(list((files("cacheopt.studies") / "papers").glob("*.toml"))) == 5
"""


def run(folder: Path, *command: object) -> str:
    return subprocess.run(list(map(str, command)), cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def lowest() -> list[str]:
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    return [requirement.replace(">=", "==") for requirement in declared]


def check(folder: Path) -> None:
    run(ROOT, sys.executable, "-m", "build", "--wheel", "--outdir", folder)
    venv.create(folder / "env", with_pip=True)
    python, cacheopt = folder / "env/bin/python", folder / "env/bin/cacheopt"
    run(
        folder,
        python,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--disable-pip-version-check",
        *folder.glob("*.whl"),
        *lowest(),
    )
    shutil.copytree(ROOT / "data/geant", folder / "geant")
    for problem, instance in INSTANCES.items():
        flags = ("--problem", problem, *ENDS_BY_GAP, "--out", problem, "--json")
        result = json.loads(run(folder, cacheopt, "solve", instance, *flags))
        if result["gap"] > GAP:
            sys.exit(f"{problem} from the wheel is far from its bound: {result}")
        print(f"{problem}: {result['status']}, {result['objective']:.6g} with bound {result['bound']:.6g}")
    run(folder, cacheopt, "report", "gain")
    run(folder, cacheopt, "simulate", "geant", "--duration", 10)
    shutil.copytree(ROOT / "data/operator", folder / "operator")
    logs = ("--log", "operator/logs")
    run(folder, cacheopt, "generate", "--topology", "operator/network.gml", *logs, "--cache", "3GB", "--out", "net")
    json.loads(run(folder, cacheopt, "compare", "net", *logs, "--train", 0.5, "--methods", "auto,lru", "--json"))
    json.loads(run(folder, cacheopt, "solve", "net", "--routing", "free", *ENDS_BY_GAP, "--json"))
    run(folder, python, "-c", STUDIES_ARE_SHIPPED)
    print("the wheel works on the lowest versions")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check(Path(scratch))
