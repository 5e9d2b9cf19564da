"""The one module that talks MPI. Messages travel as buffers, in collectives unless they concern one process."""

import os
import pickle
import socket
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

POLLS = 16  # between naps: MPI moves a collective on by only one small step in each
SPIN = 0.02  # seconds that a process with a core to itself polls before it starts to sleep
SHORTEST_NAP, LONGEST_NAP = 3e-5, 2e-3  # seconds, for each process that shares a core
HEAD_BYTES = 2**13  # of a broadcast's first piece, which is all of most orders
UNCOPIED_BYTES, LONGEST_MESSAGE = 2**14, 2**30  # a broadcast sends larger arrays from where they lie, in such pieces


def pack(message: Any) -> np.ndarray:
    """A message as 8-byte words: a table of lengths, its structure, then each array's own bytes."""
    arrays: list[pickle.PickleBuffer] = []
    structure = pickle.dumps(message, protocol=5, buffer_callback=arrays.append)
    views = [memoryview(structure), *(array.raw() for array in arrays)]
    parts = [np.frombuffer(view, dtype=np.uint8) for view in views]
    lengths = [len(part) for part in parts]
    starts = _starts(lengths)
    words = np.zeros(starts[-1] // 8, dtype=np.int64)
    words[: len(parts) + 1] = [len(parts), *lengths]
    content = words.view(np.uint8)
    for start, part in zip(starts, parts):
        content[start : start + len(part)] = part
    return words


def unpack(words: np.ndarray) -> Any:
    """The inverse of `pack`. The arrays are views of `words`."""
    lengths = words[1 : words[0] + 1].tolist()
    content = words.view(np.uint8).data
    structure, *arrays = (content[start : start + length] for start, length in zip(_starts(lengths), lengths))
    return pickle.loads(structure, buffers=arrays)


def _unpacked(words: np.ndarray, lengths: np.ndarray) -> dict[int, Any]:
    """By process, the messages that lie one after another in `words`."""
    ends = np.cumsum(lengths)
    return {
        index: unpack(words[ends[index] - lengths[index] : ends[index]]) for index in np.flatnonzero(lengths).tolist()
    }


def _starts(lengths: list[int]) -> list[int]:
    starts = [8 * (len(lengths) + 1)]
    for length in lengths:
        starts.append(starts[-1] + length + -length % 8)
    return starts


class Processes:
    """The processes of a communicator, or a single one when there is none. Process 0 is the root of all but `swap`."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.index: int = 0 if comm is None else comm.Get_rank()
        self.count: int = 1 if comm is None else comm.Get_size()
        self.bytes_sent = self.bytes_received = 0
        self.on_this_node = 1
        self._crowding = 4.0  # processes for each core; until it is known, assume that they share
        if self.count > 1:
            self.comm, made = comm.Idup()  # so that no message of the caller's is taken for one of ours
            self._wait(made)
            host = socket.gethostname()
            cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
            everyone = self.broadcast(self.gather((host, cores)))
            neighbours = [allowed for name, allowed in everyone if name == host]
            self.on_this_node = len(neighbours)
            self._crowding = max(len(neighbours) / len(set().union(*neighbours)), 1)

    def close(self) -> None:
        """Give back the communicator, of which MPI has only so many."""
        if self.count > 1:
            self.comm.Free()

    def ask(self, process: int, message: Any) -> Any:
        """From process 0: the answer of one other process, which is waiting in `broadcast`. The rest are not woken."""
        self._send(message, process)
        return self._receive(process)

    def scatter(self, messages: Sequence[Any] | None) -> Any:
        """Give each process its entry of `messages`, which only process 0 needs to have."""
        if self.index:
            length = np.zeros(1, dtype=np.int64)
            self._wait(self.comm.Iscatterv(None, length))
            words = np.empty(length[0], dtype=np.int64)
            self._wait(self.comm.Iscatterv(None, words))
            self.bytes_received += words.nbytes
            return unpack(words)
        assert messages is not None
        if self.count > 1:
            packed = [np.zeros(0, dtype=np.int64), *map(pack, messages[1:])]
            lengths = np.array([len(words) for words in packed], dtype=np.int64)
            words = packed[1] if self.count == 2 else np.concatenate(packed)
            own = np.zeros(1, dtype=np.int64)
            self._wait(self.comm.Iscatterv([lengths, [1] * self.count], own))
            self._wait(self.comm.Iscatterv([words, lengths.tolist()], own[:0]))
            self.bytes_sent += words.nbytes
        return messages[0]

    def gather(self, message: Any) -> Any:
        """Every process's message as a list on process 0; None elsewhere."""
        if self.count == 1:
            return [message]
        words = pack(message) if self.index and message is not None else np.zeros(0, dtype=np.int64)
        length = np.array([len(words)], dtype=np.int64)
        if self.index:
            self._wait(self.comm.Igatherv(length, None))
            self._wait(self.comm.Igatherv(words, None))
            self.bytes_sent += words.nbytes
            return None
        lengths = np.zeros(self.count, dtype=np.int64)
        self._wait(self.comm.Igatherv(length, [lengths, [1] * self.count]))
        received = np.empty(lengths.sum(), dtype=np.int64)
        self._wait(self.comm.Igatherv(words, [received, lengths.tolist()]))
        self.bytes_received += received.nbytes
        messages = _unpacked(received, lengths)
        return [message, *map(messages.get, range(1, self.count))]

    def swap(self, messages: dict[int, Any] | None) -> list[Any] | None:
        """Send `messages` to the processes that they are for, and return those for this one.

        If any process gives None instead, all get None.
        """
        if self.count == 1:
            return None if messages is None else list(messages.values())
        packed = {index: pack(own) for index, own in sorted((messages or {}).items()) if index != self.index}
        sent, lengths = np.full(self.count, -(messages is None), dtype=np.int64), np.empty(self.count, dtype=np.int64)
        sent[list(packed)] = [len(words) for words in packed.values()]
        self._wait(self.comm.Ialltoall(sent, lengths))
        if messages is None or lengths.min() < 0:
            return None
        words, received = np.concatenate([sent[:0], *packed.values()]), np.empty(lengths.sum(), dtype=np.int64)
        self._wait(self.comm.Ialltoallv([words, sent.tolist()], [received, lengths.tolist()]))
        self.bytes_sent += words.nbytes
        self.bytes_received += received.nbytes
        return [*_unpacked(received, lengths).values(), *([messages[self.index]] if self.index in messages else [])]

    def broadcast(self, message: Any, answer: Callable[[Any], Any] | None = None) -> Any:
        """Process 0's message, on every process. Its large arrays are not copied on the way.

        Until it comes, the others `answer` whatever process 0 may `ask`.
        """
        if self.count == 1:
            return message
        large: list[np.ndarray] = []

        def is_small(array: pickle.PickleBuffer) -> bool:
            if not (small := array.raw().nbytes < UNCOPIED_BYTES):
                large.append(np.frombuffer(array.raw(), dtype=np.uint8))
            return small

        structure = b"" if self.index else pickle.dumps(message, protocol=5, buffer_callback=is_small)
        parts = [np.frombuffer(structure, dtype=np.uint8), *large]
        # The head holds the number of parts and the first one's length, and a short message whole.
        head = np.zeros(HEAD_BYTES // 8, dtype=np.int64)
        head[:2], room = (len(parts), len(structure)), head[2:].view(np.uint8)
        room[: len(structure)] = parts[0][: len(room)]
        self._answer_until(self.comm.Ibcast(head), answer if self.index else None)
        if head[0] == 1 and head[1] <= len(room):
            lengths, parts = head[1:2], [room[: head[1]]]
        else:
            lengths = self._spread(np.resize(np.array([len(part) for part in parts], dtype=np.int64), head[0]))
            parts = [self._spread(np.empty(n, np.uint8) if self.index else parts[k]) for k, n in enumerate(lengths)]
        if self.index:
            self.bytes_received += int(lengths.sum())
            return pickle.loads(parts[0].data, buffers=[part.data for part in parts[1:]])
        self.bytes_sent += int(lengths.sum()) * (self.count - 1)
        return message

    def abort(self, status: int) -> None:
        """End every process at once."""
        if self.count > 1:
            self.comm.Abort(status)
        raise SystemExit(status)

    def _answer_until(self, request: Any, answer: Callable[[Any], Any] | None) -> None:
        while answer is not None:
            self._until(lambda: request.Test() or self.comm.Iprobe(0))
            if request.Test():
                break
            self._send(answer(self._receive(0)), 0)
        self._wait(request)

    def _spread(self, array: np.ndarray) -> np.ndarray:
        for start in range(0, len(array), LONGEST_MESSAGE):
            self._wait(self.comm.Ibcast(array[start : start + LONGEST_MESSAGE]))
        return array

    def _send(self, message: Any, process: int) -> None:
        words = pack(message)
        for part in (np.array([len(words)], dtype=np.int64), words):
            self._wait(self.comm.Isend(part, process))
        self.bytes_sent += words.nbytes

    def _receive(self, process: int) -> Any:
        length = np.zeros(1, dtype=np.int64)
        self._wait(self.comm.Irecv(length, process))
        words = np.empty(length[0], dtype=np.int64)
        self._wait(self.comm.Irecv(words, process))
        self.bytes_received += words.nbytes
        return unpack(words)

    def _wait(self, request: Any) -> None:
        self._until(request.Test)

    def _until(self, done: Callable[[], bool]) -> None:
        """Wait without hogging a core. Naps grow with the time waited, so that they add little to it."""
        start, crowding = time.perf_counter(), self._crowding
        if self.index == 0:
            crowding = min(crowding, 2)  # everyone waits for process 0, so it must not oversleep
        while not any(done() for _ in range(POLLS)):
            waited = time.perf_counter() - start
            if crowding > 1 or waited > SPIN:
                time.sleep(min(max(waited / 10, SHORTEST_NAP * crowding), LONGEST_NAP * crowding))


class Failures:
    """How processes that have failed find one another, on a communicator apart from whatever was under way."""

    def __init__(self, processes: Processes) -> None:
        self.processes = processes
        self._comm = processes.comm.Dup()

    def are_everywhere(self, patience: float) -> bool:
        """Whether every process calls this within `patience` seconds."""
        everyone, deadline = self._comm.Ibarrier(), time.monotonic() + patience
        while not everyone.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(LONGEST_NAP)
        return True

    def claim_report(self) -> bool:
        """Whether this process should report its failure, since no other has claimed to."""
        time.sleep(self.processes.index / self.processes.count)  # in turn, if they failed at the same moment
        if any(self._comm.Iprobe() for _ in range(100)):  # a probe also moves waiting messages along
            return False
        for other in range(self.processes.count):
            self._comm.Isend(b"", other)
        return True


def is_communicator(comm: Any) -> bool:
    """Whether processes can work together on this object. Asking imports nothing."""
    return hasattr(comm, "Idup") and bool(comm) and not comm.Is_inter()


def world() -> Processes:
    """All processes of this job. The first call starts MPI."""
    mpi = _library()
    if not mpi.Is_initialized():
        mpi.Init_thread(mpi.THREAD_FUNNELED)
    return Processes(mpi.COMM_WORLD)


def library_version() -> str:
    """The MPI library's description of itself. Asking does not start MPI, which the wrong launcher can abort."""
    return _library().Get_library_version().strip("\0")


def _library() -> Any:
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    return MPI
