"""Room for samples that had to be parsed or unpacked before they could be read in pieces."""

import tempfile
import threading
import weakref

_IN_MEMORY_BYTES = 64 << 20


class Scratch:
    """Bytes in memory while they are few, then in a nameless temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        self.size = 0
        weakref.finalize(self, self._file.close)

    def append(self, content: bytes) -> None:
        self._file.seek(self.size)
        self.size += self._file.write(content)

    def read(self, offset: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)
