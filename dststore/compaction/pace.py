"""When a compaction starts, and how fast it must go for the file to keep its bound."""

from __future__ import annotations

from dststore import system
from dststore.compaction.estimate import Estimate

# With the space allocated ahead, the file stays under 3 times its live size plus 8 MiB.
_SLACK = 4 << 20
_LEAST_GARBAGE = 32 << 10


class Pace:
    """The lengths of log at which compaction starts and must be done, and the work in between."""

    def __init__(self, estimate: Estimate, tail: int, room: int, budget: int = 0) -> None:
        """`room` is what the file and its draft can take together, and `budget` what they may."""
        live, needed = estimate.live_bytes, estimate.compacted_bytes
        self._live, self._needed = live, needed
        garbage = live * 3 // 2 + _SLACK
        least = needed - live + max(live // 16, _LEAST_GARBAGE)
        spare = room - live - needed
        if spare > 0:  # Otherwise no copy fits, however early it starts.
            garbage = min(garbage, max(spare * 2 // 3, least))
        if budget:  # What is written during the copy, a sixth of the garbage, is in both files.
            garbage = min(garbage, max((budget - live - needed) * 4 // 5, least))
        self.limit = live + garbage
        self.start = max(
            self.limit - garbage // 6, min(needed * 9 // 8, self.limit - garbage // 24)
        )
        self.effort = estimate.effort
        self.tail = tail
        window = max(self.limit - self.start, 1)
        self.deadline = self.limit
        if tail >= self.limit:  # As when many keys have expired at once.
            window = max(window, min(tail, room - tail - needed) // 16)
            self.deadline = tail + window
        self._window = window
        self.rate = self.effort // window + 3  # For each byte written.

    def lateness(self) -> float:
        """0 at the start, and 1 at the limit."""
        return (self.tail - self.start) / max(self.limit - self.start, 1)

    def share(self, left: int, began_at: int, weight: int, written: int, little: int) -> int:
        """The effort that is due for commits of this weight, when so much is `left`.

        Small shares aim to finish a quarter early. So what a large commit owes can be spread over
        those after it, and is due at once only as far as the compaction would otherwise be late.
        """
        owed = self.rate * weight * 4 // 3
        passed = min(self.lateness(), (self.tail - began_at + weight - written) / self._window)
        is_behind = left > self.effort * (1 - self.lateness() * 4 / 3)
        small = (
            4 * little if self.lateness() >= 1 else min(max(owed, little * is_behind), 4 * little)
        )
        overdue = left - int(self.effort * (1 - passed) * 4 / 3)
        return max(small, min(overdue if passed < 1 else 2 * owed, 2 * owed))

    def calls_for_writing_behind(self) -> bool:
        """Whether garbage is piling up, to more than the kernel would leave unwritten."""
        garbage = self.limit - self._live
        return self.tail > self._needed + garbage // 16 and garbage > system.memory_limit() // 16
