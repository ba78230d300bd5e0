"""A design as the slang front end elaborates it: its modules, ports, includes and tables.

No object of slang's is kept in a global or an annotation, since it reports any that outlives
Python.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pyslang
from pyslang import ast, parsing, syntax

from beambits_rtl.allocator.ports import Pin

# The macros that Verilator, Icarus and Yosys define by themselves.
_TOOL_MACROS = (
    ("VERILATOR", "verilator", "verilator3", "SYSTEMVERILOG"),
    ("__ICARUS__",),
    ("SYNTHESIS", "YOSYS"),
)
# What simulators allow, and the standard does not.
_LENIENCY = (
    "AllowUseBeforeDeclare", "AllowHierarchicalConst", "AllowMergingAnsiPorts",
    "AllowRecursiveImplicitCall", "AllowBareValParamAssignment", "AllowSelfDeterminedStreamConcat",
    "RelaxEnumConversions", "RelaxStringConversions", "AllowUnnamedGenerate",
    "AllowTopLevelIfacePorts",
)  # fmt: skip
_VERDICTS = ("$error", "$fatal", "$finish", "$stop")
_DIRECTIONS = {"In": "input", "Out": "output"}


class Place(NamedTuple):
    """A line of one of the user's files."""

    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


class Fault(NamedTuple):
    """An error at byte ``offset``. It ``is_own`` if the design raised it, with ``$error``."""

    place: Place
    offset: int
    message: str
    is_own: bool


class Include(NamedTuple):
    """An ```include`` of ``name``, in bytes ``start`` to ``stop``, unless it is ``in_macro``."""

    place: Place
    name: str
    start: int
    stop: int
    in_macro: bool


class Load(NamedTuple):
    """A call that reads a file, whose name is given in bytes ``start`` to ``stop``.

    ``name`` is None if only the running design knows it. A call that ``is_live`` is not ruled out
    by a constant.
    """

    place: Place
    start: int
    stop: int
    name: str | None
    is_live: bool
    task: str


@dataclass(frozen=True)
class Outline:
    """A module as it is written: the names in it, and each parameter's want of a default."""

    ports: tuple[str, ...]
    parameters: Mapping[str, bool]
    instances: frozenset[str]
    is_module: bool


def tool_macros(text: str) -> list[tuple[str, ...]]:
    """Returns the macros of each tool to which ``text`` may look different, Verilator's first."""
    differs = any(re.search(rf"\b({'|'.join(macros)})\b", text) for macros in _TOOL_MACROS)
    return list(_TOOL_MACROS if differs else _TOOL_MACROS[:1])


class ParsedSource:
    """A text as a tool with those ``macros`` reads it."""

    def __init__(self, text: str, macros: tuple[str, ...] = _TOOL_MACROS[0]) -> None:
        self._manager = manager = pyslang.SourceManager()
        manager.setDisableLocalIncludes(True)
        manager.setDisableProximatePaths(True)
        options = parsing.PreprocessorOptions()
        options.predefines = list(macros)
        self._buffer = manager.assignText("snapshot", text)
        self.tree = syntax.SyntaxTree.fromBuffer(self._buffer, manager, pyslang.Bag([options]))

    def place(self, location: pyslang.SourceLocation) -> Place:
        return Place(self._manager.getFileName(location), self._manager.getLineNumber(location))

    def lines(self, span: pyslang.SourceRange) -> set[Place]:
        """Returns the lines of a span. Those of a macro's text are the lines of its call."""
        start, end = span.start, span.end
        while self._manager.isMacroLoc(end):
            end = self._manager.getExpansionRange(end).end
        first, last = self.place(start), self.place(end)
        return {Place(first.file, line) for line in range(first.line, max(first, last).line + 1)}

    def written_at(self, location: pyslang.SourceLocation) -> int:
        """Returns the byte at which a token is written, which may be in a macro's text."""
        return self._manager.getFullyOriginalLoc(location).offset

    def faults(self, diagnostics: Any = None) -> list[Fault]:
        """Returns the errors among ``diagnostics``, or else those of syntax, in order."""
        engine = pyslang.DiagnosticEngine(self._manager)
        faults = [
            Fault(
                self.place(each.location),
                self._manager.getFullyExpandedLoc(each.location).offset,
                engine.formatMessage(each),
                each.code in (pyslang.Diags.ErrorTask, pyslang.Diags.FatalTask),
            )
            for each in (self.tree.diagnostics if diagnostics is None else diagnostics)
            if each.isError()
        ]
        return sorted(faults, key=lambda fault: fault.offset)

    def includes(self) -> Iterator[Include]:
        """Yields the includes that no conditional leaves out."""
        for each in self.tree.getIncludeDirectives():
            directive, name = each.syntax.directive.location, each.syntax.fileName.range
            while self._manager.isMacroLoc(name.start):
                name = self._manager.getExpansionRange(name.start)
            if self._manager.getFullyExpandedLoc(directive).buffer == self._buffer.id:
                span = directive.offset, name.end.offset
                in_macro = self._manager.isMacroLoc(directive)
                yield Include(self.place(directive), str(each.path), *span, in_macro)

    def definitions(self, name: str) -> list[Place]:
        """Returns each place at which a module of that name is defined."""
        root: Any = self.tree.root
        headers = (
            each.header for each in root.members if isinstance(each, syntax.ModuleDeclarationSyntax)
        )
        return [self.place(each.name.location) for each in headers if each.name.valueText == name]

    @cached_property
    def outlines(self) -> dict[str, Outline]:
        """The outline of each module and interface, by its name."""
        root: Any = self.tree.root
        return {
            each.header.name.valueText: _outline(each)
            for each in root.members
            if isinstance(each, syntax.ModuleDeclarationSyntax)
        }


def _nodes(root: Any, *kinds: syntax.SyntaxKind) -> list[Any]:
    found: list[Any] = []
    if root is not None:
        root.visit(lookup_table=dict.fromkeys(kinds, found.append))
    return found


def _outline(module: Any) -> Outline:
    kinds = syntax.SyntaxKind
    ports = _nodes(module.header.ports, kinds.Declarator, kinds.PortReference)
    if header := module.header.parameters:
        declarations = _nodes(header, kinds.ParameterDeclaration)
    else:
        statements = [m for m in module.members if m.kind == kinds.ParameterDeclarationStatement]
        declarations = [each.parameter for each in statements]
    parameters, is_local = {}, False
    for declaration in declarations:
        if keyword := declaration.keyword.rawText:  # Without one, it is of the kind before it.
            is_local = keyword == "localparam"
        for each in () if is_local else _nodes(declaration, kinds.Declarator):
            parameters[each.name.valueText] = each.initializer is None
    return Outline(
        tuple(each.name.valueText for each in ports),
        parameters,
        frozenset(each.type.valueText for each in _nodes(module, kinds.HierarchyInstantiation)),
        module.kind == kinds.ModuleDeclaration,
    )


class ElaboratedDesign:
    """The design under the module ``top``, with those values of its parameters.

    Attributes
    ----------
    pins : the ports of ``top``, by name
    loads : every call of ``$readmemh``, ``$readmemb``, or ``$fopen`` for reading
    checks_of_state : the lines of the checks that only make sense after a reset. They are not made
        by an ``initial`` block, and not of constants.
    """

    def __init__(self, parsed: ParsedSource, top: str, parameters: Mapping[str, int]) -> None:
        self._parsed, self._top = parsed, top  # slang keeps only a view of the name.
        options = ast.CompilationOptions()
        options.topModules = {top}
        options.paramOverrides = [f"{name}={value}" for name, value in parameters.items()]
        options.defaultTimeScale = pyslang.TimeScale.fromString("1ns/1ps")
        flags = sum(ast.CompilationFlags[name] for name in (*_LENIENCY, "DisableInstanceCaching"))
        options.flags = ast.CompilationFlags(flags)
        self._compilation = ast.Compilation(pyslang.Bag([options]))
        self._compilation.addSyntaxTree(parsed.tree)
        self.pins: dict[str, Pin] = {}
        self.loads: set[Load] = set()
        self._checks: dict[bool, set[Place]] = {True: set(), False: set()}  # By ``at_start``.
        self._called: set[str] = set()
        self._root = root = self._compilation.getRoot()
        for instance in root.topInstances:
            self.pins = {port.name: _pin(port) for port in instance.body.portList}
        self._walk(root, is_live=True, at_start=False)
        self.checks_of_state = self._checks[False] - self._checks[True]
        self.faults = parsed.faults(self._compilation.getAllDiagnostics())

    def _walk(self, node: Any, *, is_live: bool, at_start: bool) -> None:
        """Notes the loads and the checks under ``node``."""

        def generated(block: Any) -> Any:
            if not (is_live and block.isUninstantiated):
                return None
            self._walk(block, is_live=False, at_start=at_start)
            return ast.VisitAction.Skip

        def conditional(statement: Any) -> Any:
            choice(statement)
            value = self._constant(statement.conditions[0].expr)
            if value is None:
                return None
            for branch, is_taken in ((statement.ifTrue, True), (statement.ifFalse, False)):
                if branch is not None:
                    lives = is_live and value.isTrue() == is_taken
                    self._walk(branch, is_live=lives, at_start=at_start)
            return ast.VisitAction.Skip

        def procedure(block: Any) -> Any:
            is_initial = block.procedureKind == ast.ProceduralBlockKind.Initial
            if not is_initial and _reads_a_signal(block):
                return None
            self._walk(block.body, is_live=is_live, at_start=True)
            return ast.VisitAction.Skip

        def call(expression: Any) -> None:
            if expression.isSystemCall:
                self._note_load(expression, is_live)
                if expression.subroutineName in _VERDICTS:
                    check(expression)
            elif at_start and (name := expression.subroutine.hierarchicalPath) not in self._called:
                self._called.add(name)
                self._walk(expression.subroutine, is_live=is_live, at_start=True)

        def check(node: Any, is_constant: bool = False) -> None:
            self._checks[at_start or is_constant] |= self._parsed.lines(node.sourceRange)

        def assertion(statement: Any) -> None:
            check(statement, self._constant(statement.cond) is not None)

        def choice(statement: Any) -> None:
            if statement.check.name != "None_":
                check(statement)

        node.visit(
            lookup_table={
                ast.SymbolKind.GenerateBlock: generated,
                ast.SymbolKind.ProceduralBlock: procedure,
                ast.StatementKind.Conditional: conditional,
                ast.StatementKind.Case: choice,
                ast.StatementKind.ImmediateAssertion: assertion,
                ast.StatementKind.ConcurrentAssertion: check,
                ast.ExpressionKind.Call: call,
            }
        )

    def _note_load(self, call: Any, is_live: bool) -> None:
        task, arguments = call.subroutineName, call.arguments
        opens = task == "$fopen" and len(arguments) == 2
        if not (task in ("$readmemh", "$readmemb") or (opens and self._reads(arguments[1]))):
            return
        name = self._string(arguments[0])
        if name != "":  # By custom, that says that there is no table.
            written = call.syntax.arguments
            start = self._parsed.written_at(written.openParen.location) + 1
            stop = self._parsed.written_at(written.parameters[1].location)
            place = self._parsed.place(call.sourceRange.start)
            self.loads.add(Load(place, start, stop, name, is_live, task))

    def _reads(self, mode: Any) -> bool:
        return (self._string(mode) or "").startswith("r")

    def _string(self, expression: Any) -> str | None:
        value = self._constant(expression)
        return None if value is None else str(value.convertToStr().value)

    def _constant(self, expression: Any) -> pyslang.ConstantValue | None:
        value = expression.eval(ast.EvalContext(self._root))
        return None if value.value is None else value


def _reads_a_signal(block: Any) -> bool:
    names: list[Any] = []
    kinds = ast.ExpressionKind.NamedValue, ast.ExpressionKind.HierarchicalValue
    block.visit(lookup_table=dict.fromkeys(kinds, names.append))
    return any(each.symbol.kind != ast.SymbolKind.Parameter for each in names)


def _pin(port: Any) -> Pin:
    """A port of bits, or else one of no width, such as an interface."""
    if not isinstance(port, ast.PortSymbol):
        return Pin("interface", 0)
    return Pin(
        _DIRECTIONS.get(port.direction.name, "inout"), port.type.bitWidth, port.type.isSigned
    )
