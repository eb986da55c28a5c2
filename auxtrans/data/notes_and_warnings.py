"""What reading the data has to say, gathered so that each kind of remark is made once."""

from __future__ import annotations

from ..errors import listing, warn

#: How many other columns a merged message names before it counts the rest.
_MOST_NAMES = 30


def _merged(by_kind: dict[str, dict[str, str]]) -> list[str]:
    """Give one message for each kind: that of its first column, with the names of the others."""
    messages = []
    for by_column in by_kind.values():
        first, *others = by_column
        message = by_column[first]
        if others:
            message += f" The same goes for {listing(others, _MOST_NAMES)}."
        messages.append(message)
    return messages


class Remarks:
    """Notes for the summary, and warnings that are given when the ``with`` block ends."""

    def __init__(self) -> None:
        # Each holds its messages by kind, and then by column.
        self._notes: dict[str, dict[str, str]] = {}
        self._warnings: dict[str, dict[str, str]] = {}

    def __enter__(self) -> Remarks:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        for message in _merged(self._warnings):
            if error is None:
                warn(message)
            else:  # it may be the cause
                error.add_note(message)

    def note(self, message: str, kind: str | None = None, column: str = "") -> None:
        """Record what was done. Of one ``kind``, the first column's message speaks for all."""
        self._notes.setdefault(kind or message, {}).setdefault(column, message)

    def warn(self, message: str, kind: str | None = None, column: str = "") -> None:
        """Record what may not be what the user meant. Kinds are merged as in :meth:`note`."""
        self._warnings.setdefault(kind or message, {}).setdefault(column, message)

    def withdraw(self, kind: str) -> list[str]:
        """Take back the remarks of one kind, and give the warnings among them."""
        self._notes.pop(kind, None)
        return list(self._warnings.pop(kind, {}).values())

    def has(self, kind: str) -> bool:
        """Tell whether there is a warning of this kind."""
        return kind in self._warnings

    @property
    def notes(self) -> tuple[str, ...]:
        """List the notes."""
        return tuple(_merged(self._notes))
