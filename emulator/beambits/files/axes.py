"""What ``--axes`` says of an array's shape."""

from collections.abc import Sequence

from beambits.arrays import dimensions
from beambits.errors import InputError, suggestion


def name_axes(
    axes: str, shape: tuple[int, ...], known: Sequence[str], name: str
) -> list[str | None]:
    """The name of each axis of ``shape``. Axes of length 1 may go unnamed, and get None.

    >>> name_axes("Users, antennas", (4, 1, 64), ["antenna", "user"], "h")
    ['user', None, 'antenna']
    """
    names = [word.strip().lower().removesuffix("s") for word in axes.split(",")]
    for word in names:
        if word not in known:
            raise InputError(f"--axes has no axis {word!r}; {suggestion(word, known)}")
    if len(names) == len(shape):
        return list(names)
    if len(names) == sum(length > 1 for length in shape):
        remaining = iter(names)
        return [next(remaining) if length > 1 else None for length in shape]
    if len(names) > len(shape) and names[-1] != "antenna":  # MATLAB drops trailing axes of 1.
        return name_axes(",".join(names[:-1]), shape, known, name)
    raise InputError(
        f"{name} has shape {dimensions(shape)}, but --axes names {len(names)}; "
        f"name each axis longer than 1 as one of {', '.join(known)}"
    )
