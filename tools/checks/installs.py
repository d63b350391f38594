"""Check that the demo runs from a wheel and from a git URL, each installed outside the checkout.

The wheel is of the working files, and the URL gives the last commit. Each goes into an environment
of its own, which borrows this one's dependencies but cannot see the checkout.
"""

import json
import os
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
WHERE = "import calibration as a, online_bci as b; print(a.__file__, b.__file__, sep='\\n')"


def output(folder: Path, *command: str | Path) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, encoding="utf-8", timeout=300
    )
    if result.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{result.stdout}{result.stderr}")
    return result.stdout


def install(package: str | Path, folder: Path) -> Path:
    """Make an environment in ``folder`` with that package, and return its folder of programs."""
    venv.create(folder, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": str(folder), "platbase": str(folder)})
    output(folder, *PIP, "--python", folder, "install", "--no-deps", package)
    # A folder that joins the path in this way has its own .pth files ignored, and with them
    # the editable install.
    borrowed = {sysconfig.get_path("purelib"), sysconfig.get_path("platlib")}
    Path(paths["purelib"], "dependencies.pth").write_text("\n".join(borrowed))
    return Path(paths["scripts"])


def check(title: str, package: str | Path, folder: Path) -> None:
    programs = install(package, folder)
    for place in output(folder, programs / "python", "-c", WHERE).splitlines():
        if not Path(place).is_relative_to(folder):
            sys.exit(f"Installed from {title}, it imports {place}.")
    demo = output(folder, programs / "online-bci", "demo", "--headless", "--seconds", "2", "--json")
    if not (n_decisions := json.loads(demo.splitlines()[-1])["decisions"]):
        sys.exit(f"Installed from {title}, the demo made no decision.")
    print(f"Installed from {title}, the demo made {n_decisions} decisions.", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="online-bci-installs-") as name:
        scratch = Path(name).resolve()
        output(scratch, *PIP, "wheel", "--no-deps", ROOT)
        (wheel,) = scratch.glob("*.whl")
        check("a wheel", wheel, scratch / "wheel")
        if (ROOT / ".git").exists():
            check("a git URL", f"git+{ROOT.as_uri()}", scratch / "git")
        else:
            print("Not tried from a git URL, since this is no clone.")


if __name__ == "__main__":
    main()
