"""Whether a result that a user asks to keep would fit in this machine's memory."""

from beambits.base.errors import InputError


def within_memory(what: str, size_bytes: float, remedy: str) -> None:
    """Refuses ``what`` if it would take more than half of the memory that is free."""
    import psutil  # Few calls need it.

    free_bytes = psutil.virtual_memory().available
    if size_bytes > free_bytes / 2:
        raise InputError(
            f"{what} would take {size_bytes / 1e9:,.1f} GB, and {free_bytes / 1e9:,.1f} GB of "
            f"memory are free; {remedy}"
        )
