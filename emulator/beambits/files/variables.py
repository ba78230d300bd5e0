"""The choice of a file's array by ``--variable``: one, a pair of parts, or many gathered."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from beambits.base.arrays import Array, dimensions
from beambits.base.errors import InputError, warn
from beambits.base.messages import setting
from beambits.files.stored import PART_NAMES, Index, Stored

_MOST_LISTED = 12
_SUBSCRIPT = re.compile(r"[{(][\d:]+[})]")
_EVERY = re.compile(r"(\{:\}|\(:\))")


def by_number(name: object) -> list[int | str]:
    """Returns a key that sorts names by the numbers in them.

    >>> sorted(["rx10", "rx2"], key=by_number)
    ['rx2', 'rx10']
    """
    return [int(at) if at.isdecimal() else at for at in re.split(r"(\d+)", str(name))]


def leads_to(variable: str | None, name: str) -> bool:
    """Tells whether the ``variable`` may lie within, or beside, the group or cell ``name``."""
    if variable is None:
        return True
    here = _SUBSCRIPT.sub("", name).lower()
    paths = (_SUBSCRIPT.sub("", part).lower().partition("*")[0] for part in _parts(variable))
    return any(path.startswith(here) or here.startswith(path) for path in paths)


def choose(
    arrays: Sequence[Stored], variable: str | None, file: str, *, prefer_complex: bool
) -> Stored | None:
    """Returns the array that ``variable`` means, or None if it means none.

    Without a ``variable`` it is the only array of more than one number or, with a warning, the
    only one that may be complex.
    """
    if variable is None:
        return _only([each for each in _joined(arrays) if each.size], file, prefer_complex)
    parts = [_find(arrays, part, file) for part in _parts(variable)]
    if len(parts) == 2 and parts[0] and parts[1]:
        return _pair(parts[0], parts[1], file)
    return parts[0] if len(parts) == 1 else None


def no_choice(
    arrays: Sequence[Stored],
    variable: str | None,
    file: str,
    naming: Callable[[str], str],
    *,
    prefer_complex: bool,
) -> InputError:
    """Returns the error that lists what there is to choose from, the likeliest first."""
    arrays = [each for each in _joined(arrays) if each.size]
    if not arrays:
        return InputError(
            f"{file} holds no numeric array (objects, tables and spreadsheets are not read); "
            "save one, or export as CSV"
        )
    arrays.sort(key=lambda each: (prefer_complex and each.is_complex is False, -each.size))
    listed = ", ".join(map(str, arrays[:_MOST_LISTED]))
    if len(arrays) > _MOST_LISTED:
        listed += f" and {len(arrays) - _MOST_LISTED} more"
    problem = f"has no single array named {variable!r}" if variable else "holds several arrays"
    remedy = f"choose one, as {naming(arrays[0].name)}"
    if prefer_complex and (siblings := _gathering(arrays[0].name, arrays)):
        remedy = f"gather a member for each user with {setting('variable', siblings)}, or {remedy}"
    elif prefer_complex and (numbered := _numbered(arrays)):
        remedy = f"take all, by their numbers, with {setting('variable', numbered)}, or {remedy}"
    return InputError(f"{file} {problem}: {listed}; {remedy}")


def _only(arrays: list[Stored], file: str, prefer_complex: bool) -> Stored | None:
    arrays = [each for each in arrays if each.size > 1] or arrays
    if len(arrays) == 1:
        return arrays[0]
    likely = [each for each in arrays if each.is_complex is not False]
    if not (prefer_complex and len(likely) == 1 and likely[0].is_complex):
        return None
    others = ", ".join(str(each) for each in arrays[:_MOST_LISTED] if each is not likely[0])
    message = (
        f"{file}: {likely[0]} is taken, as the only complex array beside {others}; add "
        f"{setting('variable', likely[0].name)} to confirm"
    )
    warn(message)
    return likely[0]


def _gathering(name: str, arrays: Sequence[Stored]) -> str | None:
    """Returns ``name`` with a colon for each subscript in which any siblings differ."""
    stem = _SUBSCRIPT.sub("", name)
    siblings = [_SUBSCRIPT.findall(a.name) for a in arrays if _SUBSCRIPT.sub("", a.name) == stem]
    varies = (len(set(column)) > 1 for column in itertools.zip_longest(*siblings))
    pattern = _SUBSCRIPT.sub(lambda at: at[0][0] + ":" + at[0][-1] if next(varies) else at[0], name)
    return pattern if len(siblings) > 1 else None


def _numbered(arrays: Sequence[Stored]) -> str | None:
    """Returns the first name with a star for each number, if others differ only in those."""
    first, *others = (re.sub(r"\d+", "*", each.name) for each in arrays)
    return first if "*" in first and first in others else None


def _parts(variable: str) -> list[str]:
    return [part.strip().strip("/").replace("/", ".") for part in variable.split(",")]


def _find(arrays: Sequence[Stored], variable: str, file: str) -> Stored | None:
    """Returns the array that one name means, or None.

    The exact name is tried first, then any letter case, then the stem of a pair of parts, and then
    a lone cell. A star stands for any number, and gathers all that match along a new first axis.
    """
    names = [(each.name, each) for each in arrays]
    stems = ((stem, _pair(real, imag, file)) for stem, real, imag in _pairs(arrays))
    if "*" in variable:
        return _starred(variable, names, file) or _starred(variable, stems, file)
    cells = ((name.partition("{")[0], each) for name, each in names if each.size)
    for candidates, flags in ((names, 0), (names, re.I), (stems, re.I), (cells, re.I)):
        pattern = re.compile(_pattern(variable), flags)
        matches = [
            (tuple(int(at or 1) - 1 for at in found.groups()), each)
            for name, each in candidates
            if (found := pattern.fullmatch(name.replace("/", ".")))
        ]
        if any(each.size for _, each in matches):
            if pattern.groups:
                return _gather(variable, dict(matches))
            return matches[0][1] if len(matches) == 1 else None
    return None


def _starred(variable: str, named: Iterable[tuple[str, Stored]], file: str) -> Stored | None:
    """Returns the arrays that a name with stars means, as one, in the order of their numbers."""
    pattern = re.compile(r"\d+".join(map(re.escape, variable.split("*"))), re.I)
    found = {name: each for name, each in named if pattern.fullmatch(name.replace("/", "."))}
    members = [found[name] for name in sorted(found, key=by_number)]
    if len({each.shape for each in members}) > 1:
        shapes = ", ".join(map(str, members[:_MOST_LISTED]))
        raise InputError(f"{file}: the arrays of {variable} differ in shape: {shapes}; trim them")
    if not members:
        return None
    return _gather(variable, {(at,): each for at, each in enumerate(members)})


def _pattern(variable: str) -> str:
    """Returns a pattern for the names that ``variable`` means, with a group for each colon.

    A struct array of one element is stored as a struct, with no subscript.
    """
    special = {"{:}": r"\{(\d+)\}", "(:)": r"(?:\((\d+)\))?"}
    return "".join(
        special.get(piece) or re.escape(piece).replace(r"\(1\)", r"(?:\(1\))?")
        for piece in _EVERY.split(variable)
    )


def _gather(name: str, members: dict[tuple[int, ...], Stored]) -> Stored:
    """Returns the members as one array, with a new leading axis for each colon.

    Short and empty members are padded with zeros.
    """
    counts = tuple(max(subscripts) + 1 for subscripts in zip(*members, strict=True))
    members = {at: each for at, each in members.items() if each.size}
    rank = max(len(each.shape) for each in members.values())
    shapes = {each.shape + (1,) * (rank - len(each.shape)) for each in members.values()}
    lengths = list(zip(*shapes, strict=True))
    shape = counts + tuple(map(max, lengths))
    is_complex = any(each.is_complex is not False for each in members.values())

    def read(index: Index) -> Array:
        spans = [range(length)[part] for length, part in zip(shape, index, strict=True)]
        values = np.zeros([len(span) for span in spans], complex if is_complex else float)
        for place in np.ndindex(values.shape[: len(counts)]):
            member = members.get(tuple(span[at] for span, at in zip(spans, place, strict=False)))
            if member:
                part = member.load()
                part = part.reshape(part.shape + (1,) * (rank - part.ndim))[index[len(counts) :]]
                values[place][tuple(map(slice, part.shape))] = part
        return values

    return Stored(
        name,
        shape,
        read,
        is_complex,
        in_pieces=True,
        from_matlab=all(each.from_matlab for each in members.values()),
        gathered=len(counts),
        ragged=tuple(len(counts) + at for at, each in enumerate(lengths) if len(set(each)) > 1),
    )


def _pairs(arrays: Sequence[Stored]) -> Iterator[tuple[str, Stored, Stored]]:
    """Yields pairs of real arrays that are named as the parts of one array, and its name."""
    reals = {each.name.lower(): each for each in arrays if each.is_complex is False}
    for name, real in reals.items():
        for first, second in PART_NAMES:
            # The word may end the name, begin its last field, or be a word of its own within it.
            places = rf"{first}$|(?<![a-z]){first}(?![a-z])|(?<![^.]){first}(?=[^.]*$)"
            for found in re.finditer(places, name) if first in name else ():
                before = name[: found.start()]
                after = name[found.end() :]
                imag = reals.get(before + second + after)
                if imag and imag.shape == real.shape:
                    yield (before + after).strip("._"), real, imag


def _joined(arrays: Sequence[Stored]) -> list[Stored]:
    """Returns the arrays, with each pair of parts as one."""
    pairs = {real.name: (real, imag) for _, real, imag in _pairs(arrays)}
    parts = {part.name for pair in pairs.values() for part in pair}
    rest = [each for each in arrays if each.name not in parts]
    return [_pair(*pair, "") for pair in pairs.values()] + rest


def _pair(real: Stored, imag: Stored, file: str) -> Stored:
    if real.shape != imag.shape or real.is_complex or imag.is_complex:
        raise InputError(
            f"{file}: {real.name} ({dimensions(real.shape)}) and {imag.name} "
            f"({dimensions(imag.shape)}) cannot be the parts of one array; "
            "name two real arrays of one shape, or a single complex one"
        )
    return replace(
        real,
        name=f"{real.name},{imag.name}",
        read=lambda index: real.read(index) + 1j * imag.read(index),
        is_complex=True,
        in_pieces=real.in_pieces and imag.in_pieces,
    )
