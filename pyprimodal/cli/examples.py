"""`pyprimodal examples`."""

import argparse
from pathlib import Path
from typing import Any

from ..errors import FileError, InputError
from ..scenario.file import example_names, example_path
from ..support.archive import replacing
from .arguments import require_output


def add_verb(verbs: Any) -> None:
    """Add this verb's parser."""
    parser = verbs.add_parser("examples", help="list the shipped scenarios, or write one out")
    parser.add_argument("name", nargs="?", help="the example to write out, for editing")
    parser.add_argument("-o", "--output", metavar="FILE.toml", help="default: NAME.toml")
    parser.set_defaults(verb=_run)


def _run(options: argparse.Namespace) -> None:
    if options.name is None:
        if options.output:
            raise InputError("Name the example to write, as in `pyprimodal examples dbi`.")
        for name in example_names():
            description = example_path(name).read_text(encoding="utf-8").splitlines()[0]
            print(f"{name:<20}{description.removeprefix('# ')}")
        return
    source = example_path(options.name)
    target = Path(options.output or source.name).expanduser()
    require_output(str(target), ".toml")
    if target.exists():
        raise FileError(
            f"{target} exists already, and is left as it is. Give another name with -o."
        )
    with replacing(target) as stream:
        stream.write(source.read_bytes())
    print(f"Wrote {target}. Edit it, then: pyprimodal run {target}")
