"""Stand-ins for the public images, assembled from this machine's own files."""

import io
import os
import re
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from support import ROOT

DOT16_USER = 65532
NOBODY = 65534
CARGO_CONFIG = b'[source.crates-io]\nreplace-with = "local"\n[source.local]\ndirectory = "/vendor"\n'


def output(*command: str) -> str:
    return subprocess.check_output(command, text=True, cwd=ROOT)


@contextmanager
def image(tag: str, *changes: str) -> Iterator[tarfile.TarFile]:
    """An archive that becomes the image `tag`, with the Dockerfile instructions `changes`."""
    flags = [f"--change={change}" for change in ("ENV PATH=/usr/local/bin:/usr/bin:/bin", *changes)]
    command = ["docker", "import", *flags, "-", tag]
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as docker,
        tarfile.open(fileobj=docker.stdin, mode="w|") as archive,
    ):
        yield archive
    assert docker.returncode == 0, f"docker did not import {tag}"


def add_entry(archive: tarfile.TarFile, name: str, *, owner: int = 0, link: str = "") -> None:
    """Adds a folder, or a symbolic link."""
    entry = tarfile.TarInfo(name)
    entry.type, entry.linkname = tarfile.SYMTYPE if link else tarfile.DIRTYPE, link
    entry.mode, entry.uid, entry.gid = 0o755, owner, owner
    archive.addfile(entry)


def add_program(archive: tarfile.TarFile, program: str, name: str) -> None:
    """Adds a program under `name`, with its shared libraries."""
    path = shutil.which(program) or program
    archive.add(os.path.realpath(path), name)
    listing = subprocess.run(["ldd", path], check=False, text=True, capture_output=True).stdout
    for library in re.findall(r"(/\S+) \(0x", listing):
        if library.lstrip("/") not in archive.getnames():
            archive.add(os.path.realpath(library), library)


def dot16(tag: str, binary: str) -> None:
    """What the Dockerfile ends in, around a binary that is built already."""
    with image(tag, 'ENTRYPOINT ["dot16"]', f"USER {DOT16_USER}:{DOT16_USER}", "WORKDIR /results") as archive:
        add_program(archive, binary, "usr/local/bin/dot16")
        for folder in ("tokens", "results"):
            add_entry(archive, folder, owner=DOT16_USER)


def prometheus(tag: str) -> None:
    """Debian's Prometheus, laid out as in the public image."""
    with image(tag, 'ENTRYPOINT ["/bin/prometheus"]', f"USER {NOBODY}", "WORKDIR /prometheus") as archive:
        add_program(archive, "prometheus", "bin/prometheus")
        add_program(archive, "busybox", "bin/wget")
        add_entry(archive, "prometheus", owner=NOBODY)


def package_files(packages: Iterable[str]) -> list[str]:
    """The files of Debian packages and of all that they depend on, without their manuals."""
    others = [
        f"--no-{kind}" for kind in ("recommends", "suggests", "conflicts", "breaks", "replaces", "enhances")
    ]
    tree = output("apt-cache", "depends", "--recurse", "--installed", *others, *packages)
    installed = set(output("dpkg-query", "--show", "--showformat=${Package}\n").split())
    listed = output("dpkg-query", "--listfiles", *(installed & set(tree.splitlines()))).splitlines()
    files = (Path(line) for line in listed if line.startswith("/") and not line.startswith("/usr/share"))
    return sorted(
        {str(file.parent.resolve() / file.name) for file in files if file.is_symlink() or file.is_file()}
    )


def rust(tag: str) -> None:
    """This machine's Rust and C toolchains, with the locked crates, so that a build needs no network."""
    sysroot = Path(output("rustc", "--print", "sysroot").strip())
    with tempfile.TemporaryDirectory() as vendor, image(tag) as archive:
        output("cargo", "vendor", "--quiet", "--locked", vendor)
        for file in package_files(["gcc", "libc6-dev", "dash", "coreutils", "findutils"]):
            archive.add(file, recursive=False)
        add_entry(archive, "usr/bin/cc", link="gcc")
        add_entry(archive, "tmp")
        for folder in ("bin", "lib"):
            archive.add(sysroot / folder, f"usr/local/{folder}")
        archive.add(vendor, "vendor")
        config = tarfile.TarInfo(".cargo/config.toml")
        config.size = len(CARGO_CONFIG)
        archive.addfile(config, io.BytesIO(CARGO_CONFIG))
