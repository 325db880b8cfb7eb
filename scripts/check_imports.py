#!/usr/bin/env python3
"""Fails if files of one crate import each other in a circle. Cargo already forbids circles between crates.

Usage: scripts/check_imports.py [ROOT]. A file depends on the file that defines each name that it reaches by a path
from `crate` or `super`, through any re-exports. A module and the modules inside it count as one part, so they may
use each other. Tests are left out.
"""

import graphlib
import itertools
import re
import sys
from collections.abc import Iterator
from pathlib import Path

Names = tuple[str, ...]

COMMENT_OR_LITERAL = re.compile(r'//[^\n]*|/\*.*?\*/|\br(#*)".*?"\1|"(?:\\.|[^"\\])*"|\'(?:\\.|[^\'\\])\'', re.DOTALL)
INLINE_TESTS = re.compile(r"^#\[cfg\(test\)\]\s*(?:pub\S* )?mod \w+ \{$.*?^\}", re.DOTALL | re.MULTILINE)
INLINE_MODULE = re.compile(r"^(?:pub\S* )?mod \w+ \{$.*?^\}", re.DOTALL | re.MULTILINE)
USE = re.compile(r"\buse ([^;]+);")
INLINE_PATH = re.compile(r"\b(?:crate|super)(?:::\w+)+")


def leaves(tree: str) -> Iterator[tuple[str, Names]]:
    """Each name that a `use` declaration binds, with the path that it stands for."""
    prefixes: list[Names] = [()]
    path: Names = ()
    for token in re.findall(r"\w+ as \w+|\w+|[{},*]", tree) + [","]:
        if token == "{":
            prefixes.append(prefixes[-1] + path)
            path = ()
        elif token in ",}":
            if path:
                name, _, alias = path[-1].partition(" as ")
                whole = prefixes[-1] + path[:-1] + (() if name == "self" else (name,))
                yield alias or whole[-1], whole
            path = ()
            if token == "}":
                prefixes.pop()
        else:
            path += (token,)


class Crate:
    def __init__(self, source: Path) -> None:
        self.files: dict[Names, Path] = {}
        self.bindings: dict[Names, dict[str, Names]] = {}
        self.paths: dict[Names, list[Names]] = {}
        for file in sorted(source.rglob("*.rs")):
            module = file.relative_to(source).with_suffix("").parts
            if "tests" in module or (module == ("main",) and (source / "lib.rs").exists()):
                continue
            if module[-1] == "mod" or module in (("lib",), ("main",)):
                module = module[:-1]
            code = INLINE_TESTS.sub("", COMMENT_OR_LITERAL.sub("", file.read_text()))
            code = INLINE_MODULE.sub(lambda inner: re.sub(r"(?<!::)\bsuper\b", "self", inner[0]), code)
            used = [leaf for tree in USE.findall(code) for leaf in leaves(tree)]
            inline = [tuple(path.split("::")) for path in INLINE_PATH.findall(USE.sub("", code))]
            self.files[module] = file
            self.bindings[module] = dict(used)
            self.paths[module] = [path for _, path in used] + inline

    def home(self, module: Names, path: Names, passed: tuple[Names, ...] = ()) -> Names | None:
        """The module that defines what `path` means in `module`; None if another crate does."""
        if path[0] not in ("crate", "super", "self") and (*module, path[0]) not in self.files:
            return None
        for name in path:
            if name in ("crate", "super", "self"):
                module = {"crate": (), "super": module[:-1], "self": module}[name]
            elif (*module, name) in self.files:
                module = (*module, name)
            elif name != "*" and name in self.bindings.get(module, {}) and module not in passed:
                return self.home(module, self.bindings[module][name], (*passed, module))
            else:
                break
        return module

    def circles(self) -> Iterator[list[Path]]:
        """Circles that share no import, each as its files in the order in which they import each other."""
        graph: dict[Names, set[Names]] = {module: set() for module in self.files}
        for module, paths in self.paths.items():
            for home in (self.home(module, path) for path in paths):
                if home in graph and not all(ours == theirs for ours, theirs in zip(module, home)):
                    graph[module].add(home)
        while True:
            try:
                graphlib.TopologicalSorter({module: sorted(homes) for module, homes in graph.items()}).prepare()
                return
            except graphlib.CycleError as error:
                circle = error.args[1][::-1]
            for module, home in itertools.pairwise(circle):
                graph[module].discard(home)
            yield [self.files[module] for module in circle]


def main() -> int:
    root = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).resolve().parent.parent)
    manifests = (found for depth in range(1, 4) for found in sorted(root.glob("*/" * depth + "Cargo.toml")))
    sources = [manifest.parent / "src" for manifest in manifests if "target" not in manifest.relative_to(root).parts]
    if not sources:
        sys.exit(f"there is no crate under {root}")
    circles = [(source, circle) for source in sources for circle in Crate(source).circles()]
    for source, circle in circles:
        print(f"{source.relative_to(root)}: " + " imports ".join(str(file.relative_to(source)) for file in circle))
    print(f"{len(circles)} import circles in {len(sources)} crates")
    return 1 if circles else 0


if __name__ == "__main__":
    sys.exit(main())
