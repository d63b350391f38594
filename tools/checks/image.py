"""Build docker/Dockerfile with buildah, and run the main job in the image as its own user.

Needs Linux, root, buildah and iproute2. Without --base it also needs debootstrap, and makes a
stand-in for the base image from Debian's packages, so that no image registry has to be in reach.
The image's programs run in a network namespace that has only loopback.
"""

import argparse
import json
import os
import shutil
import ssl
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]
IMAGE = "localhost/online-bci"
STAND_IN = "localhost/online-bci-stand-in"
PACKAGES = "python3,python3-venv,python-is-python3,ca-certificates"


class Buildah:
    """buildah with a store of its own, and no need of a daemon or a container runtime."""

    def __init__(self, folder: Path) -> None:
        self.program = ["buildah", "--storage-driver", "vfs"]
        self.program += ["--root", str(folder / "store"), "--runroot", str(folder / "state")]

    def __call__(self, *arguments: str | Path) -> str:
        command = [*self.program, *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True)
        if result.returncode:
            sys.exit(f"buildah {arguments[0]} failed:\n{result.stdout[-2000:]}{result.stderr}")
        return result.stdout.strip()


def make_stand_in(buildah: Buildah, system: Path) -> str:
    """An image of Debian 12 with its Python, which trusts what this machine trusts."""
    if (system / "debootstrap").exists() or not (system / "usr/bin/python").is_symlink():
        command = ["debootstrap", "--variant=minbase", f"--include={PACKAGES}", "bookworm"]
        subprocess.run([*command, str(system)], check=True, stdout=subprocess.DEVNULL)
    container = buildah("from", "scratch")
    buildah("add", container, system, "/")
    settings = ["--env", "PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"]
    if authorities := ssl.get_default_verify_paths().cafile:
        buildah("add", container, Path(authorities).resolve(), "/etc/ssl/host.pem")
        settings += ["--env", "PIP_CERT=/etc/ssl/host.pem"]
    buildah("config", *settings, container)
    buildah("commit", "--rm", "--format", "docker", container, STAND_IN)
    return STAND_IN


@contextmanager
def loopback_only() -> Iterator[list[str]]:
    """The words that put a command into a new network namespace."""
    name = f"online-bci-{os.getpid()}"
    subprocess.run(["ip", "netns", "add", name], check=True)
    try:
        subprocess.run(["ip", "-n", name, "link", "set", "lo", "up"], check=True)
        yield ["nsenter", f"--net=/run/netns/{name}"]
    finally:
        subprocess.run(["ip", "netns", "delete", name], check=True)


def run_main_job(inside: list[str], config: dict, training: list[str], played: str) -> None:
    """Calibrate, then run the compose file's three services and the health check."""
    program = [*inside, *config["Entrypoint"]]
    health_check = [*inside, *config["Healthcheck"]["Test"][1:]]

    def output(*command: str) -> str:
        result = subprocess.run(command, capture_output=True, text=True, timeout=600)
        if result.returncode:
            sys.exit(f"Failed: {' '.join(command[len(inside) :])}\n{result.stdout}{result.stderr}")
        return result.stdout

    def is_healthy() -> bool:
        return subprocess.run(health_check, capture_output=True).returncode == 0

    def report(holds: bool, claim: str) -> None:
        print(f"{'ok    ' if holds else 'FAILED'}  {claim}", flush=True)
        if not holds:
            sys.exit(1)

    report(output(*inside, "id", "-u").strip() == "1000", "Programs run as user 1000")
    report("liblsl" in output(*program, "doctor"), "doctor finds nothing in the way")
    output(*program, "calibrate", *training, "-o", "model.bci", "--classes", "T1=left,T2=right")
    offline = [
        json.loads(line) for line in output(*program, "decode", "model.bci", played).splitlines()
    ]
    report(bool(offline), f"calibrate wrote a model, and decode gave {len(offline)} decisions")
    report(not is_healthy(), "The health check fails without a daemon")

    run = [*program, "run", "model.bci", "--stream", "replay", "--record", "live.xdf"]
    with subprocess.Popen(run, stderr=subprocess.DEVNULL) as daemon:
        try:
            report(any(is_healthy() for _ in range(10)), "It passes while the daemon waits")
            listen = [
                *program,
                "listen",
                "--topic",
                "decision",
                "--count",
                "200",
                "--timeout",
                "90",
            ]
            with subprocess.Popen(listen, stdout=subprocess.PIPE, text=True) as subscriber:
                output(*program, "replay", played, "--name", "replay", "--speed", "4")
                heard = subscriber.communicate()[0]
            report(heard.count("probabilities") == 200, "A subscriber heard 200 replayed decisions")
        finally:
            subprocess.run([*program, "control", "stop"], capture_output=True)
    report(daemon.returncode == 0, "control stop ended the daemon cleanly")
    report("bit for bit" in output(*program, "verify", "live.xdf"), "Its recording verifies")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="+", type=Path, help="runs with the cues T1 and T2")
    parser.add_argument("--base", help="a base image to pull, such as python:3.12-slim-bookworm")
    parser.add_argument("--system", type=Path, help="a folder to keep the bootstrapped Debian in")
    options = parser.parse_args()
    if len(options.recordings) < 2:
        parser.error("give runs to calibrate on, and last a run to replay")
    needed = ["buildah", "ip", "nsenter", *([] if options.base else ["debootstrap"])]
    if missing := [name for name in needed if not shutil.which(name)]:
        parser.error(f"install {', '.join(missing)}")

    with tempfile.TemporaryDirectory(prefix="online-bci-image-") as name:
        folder, began = Path(name), time.monotonic()
        buildah = Buildah(folder)
        base = options.base or make_stand_in(buildah, options.system or folder / "system")
        buildah(
            *("build", "--isolation", "chroot", "--format", "docker", "--tag", IMAGE),
            *("--build-arg", f"BASE={base}", "--file", ROOT / "docker/Dockerfile"),
            *("--ignorefile", ROOT / "docker/Dockerfile.dockerignore", ROOT),
        )
        print(f"ok      Built on {base} in {time.monotonic() - began:.0f} s", flush=True)
        config = json.loads(buildah("inspect", "--type", "image", IMAGE))["Docker"]["config"]

        (data := folder / "data").mkdir()
        *training, played = (Path(shutil.copy(path, data)).name for path in options.recordings)
        shutil.chown(data, 1000, 1000)
        run = ["run", "--isolation", "chroot", "--volume", f"{data}:/data"]
        if own := os.environ.get("LSLAPICFG"):
            shutil.copy(own, data / "lsl.cfg")
            run += ["--env", "LSLAPICFG=/data/lsl.cfg"]
        container = buildah("from", "--pull-never", IMAGE)
        with loopback_only() as isolated:
            inside = [*isolated, *buildah.program, *run, container, "--"]
            run_main_job(inside, config, training, played)


if __name__ == "__main__":
    main()
