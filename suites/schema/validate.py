"""Has an independent validator read `dot16 schema`: it takes every built-in scenario, and finds slips."""

import json
import os
import subprocess
import tomllib

from jsonschema import Draft7Validator

SLIPS = [
    "[radio]\nbandwith = '5MHz'",
    "[radio]\nbandwidth = '15MHz'",
    "[[bs]]\nposition = [0, 0]",
    "[[bs]]\nname = 'a.b'",
    "[[bs]]\nname = 'tower'\npower = '46'",
    "[[ms]]\nname = 'car'\nposition = [1]",
]


def dot16(*arguments: str) -> str:
    return subprocess.check_output([os.environ["DOT16"], *arguments], text=True)


schema = json.loads(dot16("schema"))
Draft7Validator.check_schema(schema)
validator = Draft7Validator(schema)
names = [line.split()[0] for line in dot16("example").splitlines()]
assert "single-cell" in names
for name in names:
    validator.validate(tomllib.loads(dot16("example", name)))
for slip in SLIPS:
    assert not validator.is_valid(tomllib.loads(slip)), slip
print(f"the schema takes {len(names)} scenarios and refuses {len(SLIPS)} slips")
