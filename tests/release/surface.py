"""All that a program may rely on, as flat JSON. Run it in a release to pin that release."""

import dataclasses
import inspect
import json
import sys
import typing

import typer
from amaranth.hdl import Fragment

import beambits
import beambits_rtl
import beambits_sim
from beambits import theory
from beambits_rtl.board import packets
from beambits_rtl.control.register_map import register_map
from beambits_sim.cli import app


def arguments(name, function):
    for at, each in enumerate(inspect.signature(function).parameters.values()):
        place = at if each.kind <= each.POSITIONAL_OR_KEYWORD else "keyword"
        default = "function" if inspect.isfunction(each.default) else repr(each.default)
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            yield (
                f"{name}({each.name})",
                [place, "required" if each.default is each.empty else default],
            )


def keys(name, kind):
    """The fields of a result, which are its JSON keys."""
    if dataclasses.is_dataclass(kind):
        for field, inner in typing.get_type_hints(kind).items():
            yield f"{name}.{field}", True
            yield from keys(f"{name}.{field}", inner)
    for inner in typing.get_args(kind):
        yield from keys(name, inner)


def python():
    for package in (beambits, theory, beambits_rtl, beambits_sim):
        for short in package.__all__:
            name, thing = f"{package.__name__}.{short}", getattr(package, short)
            yield name, True
            if not inspect.isclass(thing):
                yield from arguments(name, thing)
                yield from keys(f"{name}()", typing.get_type_hints(thing).get("return"))
            elif issubclass(thing, BaseException):
                yield from ((f"{name} is {base.__name__}", True) for base in thing.__mro__)
            elif thing is not beambits.Scenario:
                yield from arguments(name, thing)
    methods = {
        beambits.Scenario: ("replace", "to_toml"),
        beambits.Result: ("passed", "to_dict"),
        beambits.Recording: ("open", "blocks"),
        beambits_sim.FrontEnd: ("result", "close", "__enter__"),
    }
    for method in (beambits_sim.FrontEnd.__call__, beambits_sim.FrontEnd.result):
        name = f"FrontEnd.{method.__name__}"
        yield name, True
        yield from arguments(name, method)
        yield from keys(f"{name}()", typing.get_type_hints(method)["return"])
    for kind, names in methods.items():
        yield from ((f"{kind.__name__}.{name}", hasattr(kind, name)) for name in names)


def members():
    """The methods and properties of public classes that have a docstring, and so were listed."""
    for package in (beambits, beambits_rtl, beambits_sim):
        kinds = filter(inspect.isclass, (getattr(package, name) for name in package.__all__))
        for kind in (each for each in kinds if each is not beambits.Scenario):
            for name, member in inspect.getmembers(kind):
                function = getattr(member, "fget", member)
                is_ours = inspect.isroutine(function) and "beambits" in str(
                    inspect.getmodule(function)
                )
                if is_ours and function.__doc__ and not name.startswith("_"):
                    yield f"{kind.__name__}.{name}", True
                    if callable(member):
                        taken = arguments(f"{kind.__name__}.{name}", member)
                        yield from (each for each in taken if not each[0].endswith("(self)"))


def has(kind, name):
    """Whether the class has that member, or its constructor sets it."""
    constructors = (vars(base).get("__init__") for base in kind.__mro__)
    codes = [inspect.unwrap(each).__code__ for each in constructors if inspect.isfunction(each)]
    assigned = [each for code in codes for each in (*code.co_names, *code.co_consts)]
    return hasattr(kind, name) or name in assigned


def results():
    """What ``docs/python.md`` promises of results, by the function that returns each."""
    promised = {
        beambits.predict: ("rows", "passed", "to_dict"),
        beambits_sim.run: ("rows", "passed", "to_dict"),
        beambits_sim.replay: ("rows", "passed", "to_dict"),
        beambits_sim.stream: ("passed",),
        beambits_sim.sweep: ("rows",),
        beambits_sim.study: ("rows", "answer"),
        beambits_sim.paper: ("rows",),
    }
    for function, members in promised.items():
        name, kind = f"{function.__name__}()", typing.get_type_hints(function)["return"]
        for member in (*members, "plot", "_repr_html_"):
            yield f"{name}.{member}", has(kind, member)
        yield from arguments(f"{name}.plot", kind.plot)
        if issubclass(kind, list):
            yield f"{name} is list", True
    for member in ("scenario", "manifest"):
        yield f"Recording.{member}", has(beambits.Recording, member)


def commands(group, prefix=""):
    for name, command in getattr(group, "commands", {}).items():
        yield prefix + name, command
        yield from commands(command, f"{prefix}{name} ")


def flags():
    for name, command in commands(typer.main.get_command(app)):
        yield f"beambits {name}", True
        positional = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            default = "required" if each.required else str(each.default)
            words = (
                [positional.index(each)] if each in positional else each.opts + each.secondary_opts
            )
            yield from ((f"beambits {name} {word}", default) for word in words)


def scenario():
    for key, value in beambits.Scenario().model_dump(mode="json").items():
        yield f"scenario {key}", value
        yield from ((f"scenario {key} = {each}", True) for each in beambits.Scenario.choices(key))


def core():
    builds = {"thermometer": {"external_comparators": True}, "binary": {"converter": "binary"}}
    builds["marked"] = {"block_mark": True}
    builds["loop"] = {"converter": "binary", "closed_loop": True}
    builds["look-ahead"] = builds["loop"] | {"look_ahead": 64, "link_bits": 4.0}
    for kind, build in ({"voltage": {}} | builds).items():
        design = beambits_rtl.Design(**build)
        controller = beambits_rtl.Controller(design)
        Fragment.get(controller, None)  # Amaranth warns of a design that is never elaborated.
        for name, member in controller.signature.members.items():
            yield f"{kind} port {name}", [member.flow.name, len(getattr(controller, name))]
        for name, each in register_map(design).items():
            legal = each.values and [each.values[0], each.values[-1]]
            yield (
                f"{kind} register {name}",
                [each.address, each.access, each.reset, legal, each.count],
            )
            yield from ((f"{kind} field {name}.{f.name}", [f.lsb, f.width]) for f in each.fields)


def board_connection():
    for kind in (packets.Operation, packets.Status):
        yield from ((f"board {kind.__name__} {each.name}", each.value) for each in kind)
    for layout in ("SUMMARY", "HEADER", "IDENTITY"):
        for name, field in getattr(packets, layout):
            if name != "reserved":
                yield f"board {layout} {name}", [field.offset, field.width]
    for name in ("VERSION", "WINDOW", "MOST_WORDS", "WRITES"):
        yield f"board {name}", getattr(packets, name)


def surface():
    parts = (python, members, results, flags, scenario, core, board_connection)
    return {name: value for part in parts for name, value in part()}


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items())
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
