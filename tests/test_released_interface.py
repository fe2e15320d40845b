"""Every name, argument, verb and flag of a release is still there.

`tests/data/interface/` lists those of each release. To add one, run this file as a script with that
release on `PYTHONPATH`, and save what it prints.
"""

import argparse
import importlib
import inspect
import json
import re
import sys
from functools import cached_property
from pathlib import Path

import pytest

import pyprimodal as pm
from pyprimodal import cli

RELEASES = sorted((Path(__file__).parent / "data" / "interface").glob("*.json"))
MODULES = ("", ".checks", ".templates", ".plot", ".cmb", ".cobaya")
# The other classes are only returned or raised, and have no public constructor.
CONSTRUCTED = {"Scenario", "Basis", "Experiment", "Projection", "BinnedShape"}


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith("pyprimodal")


def arguments_of(function):
    """Such as "a b= *c=": an argument with a default ends in =, and * marks a keyword."""
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return " ".join(
        marks.get(each.kind.name, "") + name + "=" * (each.default is not each.empty)
        for name, each in inspect.signature(function).parameters.items()
        if name not in ("self", "cls") and not name.startswith("_")
    )


def returned_class(function):
    """The one class of ours that a function is declared to return, if there is one."""
    declared = inspect.signature(function).return_annotation
    if isinstance(declared, str):
        declared = inspect.unwrap(function).__globals__.get(declared.removesuffix(" | None"))
    kinds = [x for x in getattr(declared, "__args__", [declared]) if inspect.isclass(x)]
    ours = [kind for kind in kinds if is_ours(kind)]
    return ours[0] if len(ours) == 1 else None


def members_of(kind):
    """A class's public members, with None for those that only its instances have."""
    members = {}
    # The state of several fields is an unnamed subclass, whose extra members the manual gives.
    heirs = kind.__subclasses__() if kind is pm.BackgroundState else []
    for base in filter(is_ours, [*reversed(kind.__mro__), *heirs]):
        assigned = re.findall(r"\bself\.(\w+)(?=[^=\n(\[]*(?:\[.*\])? = )", inspect.getsource(base))
        members |= dict.fromkeys([*assigned, *inspect.get_annotations(base)])
        members |= {name: getattr(kind, name, None) for name in vars(base)}
    return {name: x for name, x in members.items() if name == "__call__" or name[0] != "_"}


def described(route, thing, known):
    """The entries of a thing. A class that is not `known` is listed under what returns it."""
    if isinstance(thing, property | cached_property):
        yield route, ""
        function = thing.fget if isinstance(thing, property) else thing.func
    elif inspect.isclass(thing):
        yield route, f"({arguments_of(thing)})" if thing.__name__ in CONSTRUCTED else ""
        for name, member in members_of(thing).items():
            yield from described(f"{route}.{name}", member, known | {thing})
        return
    elif callable(thing):
        yield route, f"({arguments_of(thing)})"
        function = thing
    else:
        yield route, ""
        return
    if inspect.isroutine(function) and (kind := returned_class(function)) and kind not in known:
        yield from described(f"{route}()", kind, known)


def python_interface():
    """Each public name, with its arguments if it can be called."""
    exported = {}
    for path in (f"pyprimodal{module}" for module in MODULES):
        try:
            module = importlib.import_module(path)
            exported[f"import {path}"] = None
        except ModuleNotFoundError:  # in the first release, templates is only an attribute
            module = getattr(pm, path.partition(".")[2], None)
        own = [name for name, x in vars(module or object).items() if is_ours(x) and name[0] != "_"]
        for name in getattr(module, "__all__", own):
            exported[f"{path}.{name}"] = getattr(module, name)
    exported["pyprimodal.__version__"] = pm.__version__
    known = set(filter(inspect.isclass, exported.values()))
    return dict(entry for pair in exported.items() for entry in described(*pair, known))


def command_interface():
    """Each verb's positional arguments, and each flag with its choices."""
    parser = cli._parser()
    (verbs,) = (x for x in parser._actions if isinstance(x, argparse._SubParsersAction))
    entries = {}
    for verb, each in {"": parser, **verbs.choices}.items():
        route, needed = f"$ pyprimodal {verb}".strip(), []
        for action in each._actions:
            if not action.option_strings:
                needed.append(f"word{len(needed) + 1}" + "=" * (not action.required))
            for flag in action.option_strings:
                takes = "switch" if action.nargs == 0 else "value"
                entries[f"{route} {flag}"] = " ".join([takes, *map(str, action.choices or ())])
        needed += [
            f"*{x.option_strings[-1]}" for x in each._actions if x.required and x.option_strings
        ]
        entries[route] = f"({' '.join(needed)})"
    return entries


def still_serves(then, now):
    """Whether every use that the entry `then` allows is allowed by the entry `now`."""
    if now is None or not then:
        return now is not None
    if not then.startswith("("):
        (kind, *choices), (new_kind, *new_choices) = then.split(), now.split()
        return kind == new_kind and (not new_choices or set() < set(choices) <= set(new_choices))
    if not now.startswith("("):
        return False
    old, new = then[1:-1].split(), now[1:-1].split()
    by_place = [name for name in old if name[0] != "*"]
    if [x.rstrip("=") for x in by_place] != [x.rstrip("=") for x in new[: len(by_place)]]:
        return False
    old_names, new_names = ({x.strip("*="): x[-1] == "=" for x in each} for each in (old, new))
    needed = {x.strip("*") for x in new if x[-1] != "=" and not x.startswith(("**", "..."))}
    # A flag that is no longer needed leaves a verb's entry, and has an entry of its own.
    kept = all(name in new_names or name[0] == "-" for name in old_names)
    return kept and all(old_names.get(name) is False for name in needed)


@pytest.mark.parametrize("listing", RELEASES, ids=lambda path: path.stem)
def test_a_release_is_still_served(listing):
    pytest.importorskip("cobaya")
    now, released = python_interface() | command_interface(), json.loads(listing.read_text())
    broken = {
        route: f"was {then!r}, is {now.get(route)!r}"
        for route, then in released.items()
        if not still_serves(then, now.get(route))
    }
    assert not broken, json.dumps(broken, indent=1)


@pytest.mark.parametrize("path", MODULES)
def test_completion_offers_only_public_names(path):
    if path == ".cobaya":
        pytest.importorskip("cobaya")
    module = importlib.import_module(f"pyprimodal{path}")
    assert set(dir(module)) - {"__version__"} == set(module.__all__)
    assert all(hasattr(module, name) for name in dir(module))


def test_both_early_releases_are_listed():
    assert {"69f24f5", "bd5d77c"} <= {path.stem for path in RELEASES}


@pytest.mark.parametrize(
    ("then", "now", "serves"),
    [
        ("(a b= *c=)", "(a= b= c= d= *e=)", True),
        ("value x y", "value x y z", True),
        ("value x y", "value", True),
        ("", None, False),
        ("(a)", "", False),
        ("(a b)", "(b a)", False),
        ("(a b)", "(a *b)", False),
        ("(a b=)", "(a b)", False),
        ("(a *c=)", "(a *d=)", False),
        ("(a)", "(a *b)", False),
        ("(word1)", "(word1 *--output)", False),
        ("value x y", "value x", False),
        ("value", "value x", False),
        ("switch", "value", False),
    ],
)
def test_the_guard_tells_an_addition_from_a_break(then, now, serves):
    assert still_serves(then, now) is serves


if __name__ == "__main__":
    del pm.__path__[1:]  # or an installed copy would lend the release its newer modules
    json.dump(python_interface() | command_interface(), sys.stdout, indent=0, sort_keys=True)
    print()
