"""Hold many lines or messages in one buffer, since an object for each would cost more than decoding them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import NDArray

from wem_refunds.rules.arrays import Flags, Ints


@dataclass(frozen=True, eq=False)
class Lines(Sequence[bytes]):
    data: bytes
    starts: Ints
    ends: Ints

    @classmethod
    def of(cls, messages: Sequence[bytes | None]) -> "Lines":
        """Pack messages into one buffer. A message with no value becomes an empty line."""
        if isinstance(messages, Lines):
            return messages
        try:
            data = b"".join(messages)  # type: ignore[arg-type]
        except TypeError:
            return cls.of([message or b"" for message in messages])
        lengths = np.fromiter(map(len, messages), np.int64, len(messages))  # type: ignore[arg-type]
        ends = lengths.cumsum()
        return cls(data, ends - lengths, ends)

    @classmethod
    def ended_in(cls, data: bytes) -> "Lines":
        """The lines of `data` that end in a line feed, without the line feed."""
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        return cls(data, np.concatenate([[0], ends + 1])[:-1], ends)

    @classmethod
    def joined(cls, parts: Sequence["Lines"]) -> "Lines":
        """Concatenate the parts. Each must have at least one line, and no bytes between its lines."""
        ends = (lengths := np.concatenate([part.lengths for part in parts])).cumsum()
        return cls(b"".join(part.data[part.starts[0] : part.ends[-1]] for part in parts), ends - lengths, ends)

    def __len__(self) -> int:
        return len(self.starts)

    @overload
    def __getitem__(self, index: int) -> bytes: ...

    @overload
    def __getitem__(self, index: slice | Ints | Flags) -> "Lines": ...

    def __getitem__(self, index: int | slice | Ints | Flags) -> "bytes | Lines":
        if isinstance(index, int):
            return self.data[self.starts[index] : self.ends[index]]
        return Lines(self.data, self.starts[index], self.ends[index])

    def __iter__(self) -> Iterator[bytes]:
        return map(self.data.__getitem__, map(slice, self.starts.tolist(), self.ends.tolist()))

    @property
    def lengths(self) -> Ints:
        return self.ends - self.starts

    def start_with(self, byte: bytes) -> Flags:
        firsts: NDArray[np.uint8] = np.frombuffer(self.data or b" ", np.uint8).take(self.starts, mode="clip")
        found: Flags = (firsts == ord(byte)) & (self.ends > self.starts)
        return found
