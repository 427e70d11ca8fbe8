"""Install c2nlos for this user, and put the `c2nlos` command on the path. It needs only Python.

    python3 install.py          install
    python3 install.py demo     install, then run `c2nlos demo`, or any other command

The installation runs the code in this folder, so keep the folder.
"""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

# What the viewer's Qt loads, and the module that Debian leaves out of Python.
DEBIAN_PACKAGES = [
    *("python3-venv", "fonts-dejavu-core", "libfontconfig1", "libdbus-1-3", "libglib2.0-0"),
    *("libgl1", "libxcb-icccm4", "libxcb-image0", "libxcb-keysyms1", "libxcb-render-util0"),
    *("libxcb-shape0", "libxcb-xinerama0", "libxkbcommon-x11-0"),
]


def run(*command: str | Path) -> None:
    """Show a command and run it."""
    print("+", *command, file=sys.stderr, flush=True)
    subprocess.run(command, check=True, stdout=sys.stderr)


def install_debian_packages() -> None:
    """Install those that are missing. Without the right to, carry on: the viewer is optional."""
    if not shutil.which("apt-get"):
        return
    plan = subprocess.run(
        ["apt-get", "install", "--simulate", "--no-upgrade", *DEBIAN_PACKAGES],
        capture_output=True,
        check=False,
    )
    if plan.returncode == 0 and b"\nInst " not in plan.stdout:
        return
    apt = ["apt-get"] if os.geteuid() == 0 else ["sudo", "apt-get"]
    try:
        run(*apt, "update", "-qq")
        run(*apt, "install", "-y", "-qq", "--no-install-recommends", *DEBIAN_PACKAGES)
    except (OSError, subprocess.CalledProcessError):
        print("Ask an administrator to run: apt install", *DEBIAN_PACKAGES, file=sys.stderr)


def find_uv(scratch: Path) -> str:
    """Return the installer uv, fetching it into `scratch` if this computer lacks it."""
    if uv := shutil.which("uv"):
        return uv
    run(sys.executable, "-m", "venv", scratch)
    programs = scratch / ("Scripts" if os.name == "nt" else "bin")
    run(programs / "python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "uv")
    return str(programs / "uv")


def install() -> Path:
    """Install into an environment of its own, and return the command's path."""
    install_debian_packages()
    with tempfile.TemporaryDirectory() as scratch:
        uv = find_uv(Path(scratch))
        run(
            uv,
            "tool",
            "install",
            "--compile-bytecode",
            "--editable",
            Path(__file__).resolve().parent,
        )
        asked = subprocess.check_output([uv, "tool", "dir", "--bin"], encoding="utf-8")
        folder = Path(asked.strip()).resolve()
        if folder not in (Path(each).resolve() for each in os.get_exec_path()):
            # It fails if an earlier run has done it, or if it does not know the shell.
            subprocess.run([uv, "tool", "update-shell"], capture_output=True, check=False)
            print(
                f"`c2nlos` works in a new terminal. If not, add {folder} to PATH.", file=sys.stderr
            )
    return folder / "c2nlos"


def main() -> int:
    """Install, then run the command given, if any."""
    try:
        c2nlos = install()
    except (OSError, subprocess.CalledProcessError) as error:
        print(f"c2nlos is not installed: {error} The lines above say why.", file=sys.stderr)
        return 1
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for c2nlos, which stops cleanly.
    return subprocess.call([c2nlos, *(sys.argv[1:] or ["--version"])])


if __name__ == "__main__":
    sys.exit(main())
