"""How far a command has come."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class Progress:
    """`show` is given the fits that are done, the fits in all, and the step that a long one has reached."""

    show: Callable[[int, int, str], None] = lambda done, total, step: None
    done: int = 0
    total: int = 0
    step: str = ""

    def expect(self, count: int) -> None:
        self.total += count
        self._show()

    def advance(self, count: int = 1) -> None:
        self.done += count
        self._show()

    def tell(self, step: str) -> None:
        self.step = step
        self._show()

    def _show(self) -> None:
        self.show(self.done, max(self.total, self.done), self.step)
