"""Brings up what `dot16 compose` writes, on stand-in images. Grafana is never started."""

import argparse
import importlib.metadata
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import images
import yaml
from monitoring import empty_panels, targets_down, unconnected
from support import ROOT, free_port, report, wait_for

DOT16 = os.path.abspath(os.environ["DOT16"])
PROJECT = f"dot16test{os.getpid()}"
IMAGE, PROMETHEUS_IMAGE, RUST_IMAGE = (f"{PROJECT}-{name}:local" for name in ("dot16", "prometheus", "rust"))
API, PROMETHEUS = free_port(), free_port()
# The wheel's own launcher hides the exit status.
WHEEL = importlib.metadata.files("compose-go") or []
COMPOSE = {
    1: "/usr/bin/docker-compose",
    2: str(max((Path(file.locate()) for file in WHEEL), key=os.path.getsize)),
}

NAMES = ['-"$HOME": {a} #b', "Zoë's ${car} 🚗", "zo s car", "yes"]
TOWN = f"""
duration = "400ms"
radio.bandwidth = "5MHz"
bs = [{{ name = {json.dumps(NAMES[0])} }}]
ms = [
    {{ name = "{NAMES[1]}", trace = "drive $1.csv" }},
    {{ name = "{NAMES[2]}", position = [200, 0] }},
    {{ name = "{NAMES[3]}", position = [0, 300], count = 2, radius = "50m" }},
]
flow = [{{ name = "down", ms = "yes", rate = "500kbps" }}]
checks.delivers = "flow.*.delivered > 0"
"""


def run(*command: str | Path, **options: Any) -> str:
    done = subprocess.run(command, check=False, text=True, capture_output=True, **options)
    assert done.returncode == 0, (
        f"{command} ended with {done.returncode}:\n{done.stdout[-3000:]}{done.stderr[-3000:]}"
    )
    return str(done.stdout)


def compose(version: int, file: Path, *arguments: str) -> str:
    return run(COMPOSE[version], "--project-name", PROJECT, "--file", file, *arguments)


def written(work: Path, *flags: str) -> Path:
    """The file for a short scenario with awkward names and a trace."""
    (work / "town.toml").write_text(TOWN)
    (work / "drive $1.csv").write_text("t,x,y\n0,100,0\n9,120,0\n")
    (work / "compose.yaml").write_text(run(DOT16, "compose", work / "town.toml", f"--clone={ROOT}", *flags))
    return work / "compose.yaml"


@contextmanager
def brought_up(version: int, file: Path, without: set[str]) -> Iterator[list[str]]:
    services = [name for name in yaml.safe_load(file.read_text())["services"] if name not in without]
    try:
        compose(version, file, "up", "--detach", "--no-build", *services)
        yield services
    except BaseException:
        print(compose(version, file, "logs", "--tail=15"))
        raise
    finally:
        began = time.monotonic()
        compose(version, file, "down", "--volumes")
        print(f"Compose {version} took it down in {time.monotonic() - began:.0f} s")


def containers(*filters: str) -> list[str]:
    return run(
        "docker",
        "ps",
        "--all",
        "--quiet",
        f"--filter=name={PROJECT}",
        *(f"--filter={each}" for each in filters),
    ).split()


def compare_with_local_run(work: Path, label: str) -> None:
    """Waits for the orchestrator's container, and compares its report with that of `dot16 run`."""
    wait_for("the run has ended", lambda: not containers(f"label={label}", "status=exited"))
    run("docker", "cp", f"{containers(f'label={label}')[0]}:/results/report.json", work / "contained.json")
    run(DOT16, "run", work / "town.toml", f"--out={work}/local")
    contained, local = (
        json.loads((work / file).read_text()) for file in ("contained.json", "local/report.json")
    )
    assert contained["complete"] and contained | {"host": None} == local | {"host": None}, (contained, local)
    print(f"containers and local processes give the same report, with the digest {local['digest']}")


def syntax(work: Path) -> None:
    """Both Composes read the names as they were written, and publish on loopback alone."""
    for version in COMPOSE:
        compose(version, ROOT / "compose.yaml", "config", "--quiet")
        services = yaml.safe_load(compose(version, written(work), "config"))["services"]
        # `config` prints a file again, so its dollars are doubled.
        names = [
            each["command"][-1].replace("$$", "$")
            for name, each in services.items()
            if name[:2] in ("bs", "ms")
        ]
        assert sorted(names) == sorted(NAMES), names
        ports = [port for service in services.values() for port in service.get("ports", [])]
        assert len(ports) == 3 and all("127.0.0.1" in str(port) for port in ports), ports
    run("docker", "stack", "config", "--compose-file", written(work, "--swarm", "--publish", "--mixers=3"))
    print("Compose 1 and 2 read the files, and Docker reads the stack")


def digest(work: Path) -> None:
    with brought_up(1, written(work, "--mixers=1"), without={"prometheus", "grafana"}):
        compare_with_local_run(work, "com.docker.compose.service=orchestrator")


def demo(_: Path) -> None:
    """The committed file, with a base station's container and the orchestrator's stopped and started again."""
    file, api, prometheus = ROOT / "compose.yaml", f"127.0.0.1:{API}", f"127.0.0.1:{PROMETHEUS}"
    with brought_up(2, file, without={"grafana"}) as services:
        wait_for("every mobile is connected", lambda: unconnected(api))
        wait_for("a handover has happened", lambda: report(api)["total"]["handovers"] == 0)
        wait_for("every target is up", lambda: targets_down(prometheus, len(services) - 1))
        wait_for("every container is healthy", lambda: len(containers("health=healthy")) != len(services))
        wait_for("every panel's query gives a number", lambda: empty_panels(prometheus, api))

        def on_east() -> list[str]:
            return [name for name, mobile in report(api)["ms"].items() if mobile["serving"] == "east"]

        wait_for("east serves a mobile", lambda: not on_east())
        compose(2, file, "stop", "bs-east")
        wait_for("without east, its mobiles are served by others", lambda: on_east() or unconnected(api))
        compose(2, file, "start", "bs-east")
        wait_for("east is back in service", lambda: not on_east())
        wait_for("every target is up again", lambda: targets_down(prometheus, len(services) - 1))
        compose(2, file, "stop", "orchestrator")
        compose(2, file, "start", "orchestrator")
        wait_for("a new run has every mobile connected", lambda: unconnected(api))
        status = compose(2, file, "exec", "-T", "orchestrator", "dot16", "ctl", "pause")
        assert json.loads(status)["state"] == "paused", status


@contextmanager
def stack(file: Path) -> Iterator[None]:
    """Deploys `file` but for Grafana, on a swarm of this engine alone that ends with it."""
    assert run("docker", "info", "--format={{.Swarm.LocalNodeState}}").strip() == "inactive", (
        "the engine is in a swarm"
    )
    model = yaml.safe_load(file.read_text())
    del model["services"]["grafana"]
    file.write_text(yaml.safe_dump(model))
    run("docker", "swarm", "init", "--advertise-addr=127.0.0.1", "--listen-addr=127.0.0.1")
    try:
        for secret in ("dot16-run", "dot16-api"):
            run("docker", "secret", "create", secret, "-", input=os.urandom(16).hex())
        run("docker", "stack", "deploy", "--resolve-image=never", "--compose-file", file, PROJECT)
        yield
    except BaseException:
        print(run("docker", "stack", "ps", "--no-trunc", PROJECT))
        raise
    finally:
        run("docker", "stack", "rm", PROJECT)
        wait_for("the stack is gone", containers)
        run("docker", "swarm", "leave", "--force")
        run("docker", "volume", "rm", "--force", f"{PROJECT}_results")


def swarm(work: Path) -> None:
    """A stack gives the local run's report, and in an endless one Swarm replaces a killed base station."""
    label = f"com.docker.swarm.service.name={PROJECT}_"
    with stack(written(work, "--swarm", "--mixers=2")):
        compare_with_local_run(work, label + "orchestrator")

    def connected(count: int) -> bool:
        found = containers(f"label={label}orchestrator", "health=healthy")
        return (
            bool(found)
            and json.loads(run("docker", "exec", found[0], "dot16", "ctl", "status"))["connected"] == count
        )

    with stack(written(work, "--swarm", "--duration=forever")):
        wait_for("every mobile is connected", lambda: not connected(4))
        run("docker", "kill", *containers(f"label={label}bs-home-a-b", "status=running"))
        wait_for("the mobiles have lost their cell", lambda: not connected(0))
        wait_for("Swarm has replaced it, and they are connected again", lambda: not connected(4))


def main(cleanup: ExitStack) -> None:
    steps = {step.__name__: step for step in (syntax, digest, demo, swarm)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--build", action="store_true", help="build the Dockerfile, in place of wrapping $DOT16"
    )
    parser.add_argument("steps", nargs="*", default=["syntax", "digest"], help=f"any of {', '.join(steps)}")
    arguments = parser.parse_args()
    chosen = [steps[name] for name in arguments.steps]

    os.environ.update(DOT16_IMAGE=IMAGE, DOT16_PROMETHEUS_IMAGE=PROMETHEUS_IMAGE, RUST_IMAGE=RUST_IMAGE)
    os.environ.update(DOT16_PORT=str(API), DOT16_PROMETHEUS_PORT=str(PROMETHEUS), DOCKER_BUILDKIT="0")
    # Its finite runs have no Prometheus to wait for.
    os.environ.update(DOT16_SCRAPE_WAIT="2s")
    cleanup.callback(
        subprocess.run, ["docker", "rmi", IMAGE, PROMETHEUS_IMAGE, RUST_IMAGE], capture_output=True
    )
    if arguments.build:
        images.rust(RUST_IMAGE)
        compose(2, ROOT / "compose.yaml", "build")
        user, size = run("docker", "inspect", "--format={{.Config.User}} {{.Size}}", IMAGE).split()
        print(f"built an image of {int(size) / 1e6:.1f} MB, which runs as {user}", flush=True)
    elif chosen != [syntax]:
        images.dot16(IMAGE, DOT16)
    if demo in chosen or swarm in chosen:
        images.prometheus(PROMETHEUS_IMAGE)
    for step in chosen:
        step(Path(cleanup.enter_context(tempfile.TemporaryDirectory())))


if __name__ == "__main__":
    with ExitStack() as resources:
        main(resources)
