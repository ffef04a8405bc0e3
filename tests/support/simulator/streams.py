"""Streams and events.

Work is done at once, but counts as under way until the host has waited for it. Vector clocks say
what is known to come before what, and an access that relies on more than that is refused.
"""

import itertools

from support.simulator.state import Refused, current, machine

_LEGACY, _NOT_READY = 1, 600  # CUDA's other name for stream 0, and a status
_POLLS = 50  # that an event takes to be reached, if nothing waits for it

_handles = itertools.count(16)
_streams, _events = {}, {}
_finished = {}  # the last tick of each stream that the host has waited for


def _merge(clock, other):
    for stream, tick in other.copy().items():
        if tick > clock.get(stream, 0):
            clock[stream] = tick


def _finish(clock):
    _merge(_finished, clock)
    for stream, tick in clock.copy().items():
        for due in [due for due in list(stream.deliveries) if due <= tick]:
            if deliver := stream.deliveries.pop(due, None):
                deliver()


def wait_for(clock):
    machine.check()
    machine.waits += 1
    _finish(clock)
    machine.raise_late_fault()


def is_under_way(work, seen_from=None):
    """Whether any of these ticks may come after what a stream does next, or else the host."""
    known = seen_from.clock if seen_from else {}
    return any(
        tick > max(known.get(stream, 0), _finished.get(stream, 0))
        for stream, tick in work.copy().items()
    )


def forget_work():
    """Let no test's queued work count against a later one."""
    for stream in list(_streams.values()):
        _merge(_finished, stream.clock)


class Stream:
    """No stream waits for another unless it is told to, not even the default one."""

    def __init__(self):
        self.device, self.clock, self.deliveries = current.device, {}, {}
        self._ticks = itertools.count(1)

    def submit(self):
        """Add one operation, and return its tick."""
        machine.check()
        machine.raise_late_fault()
        if self.device != current.device:
            raise Refused(f"a stream of device {self.device} is used on another")
        tick = next(self._ticks)
        _merge(self.clock, {self: tick})
        return tick

    def use(self, array, writing):
        """Let the latest operation read or write an array."""
        if is_under_way(array.written, self):
            raise Refused("an array is used while another stream may still be writing it")
        if writing and is_under_way(array.used, self):
            raise Refused("an array is written while another stream may still be reading it")
        array.used[self] = self.clock[self]
        if writing:
            array.written = {self: self.clock[self]}


class Event:
    def __init__(self):
        self.device, self.clock, self.polls = current.device, {}, 0


def stream_of(handle):
    if handle >= 16:
        return _streams[handle]
    key = current.device, 0 if handle == _LEGACY else handle
    return _streams.get(key) or _streams.setdefault(key, Stream())


def copies_under_way():
    """How many copies to the host nothing has yet waited for."""
    return sum(len(stream.deliveries) for stream in list(_streams.values()))


def _creator(table, kind):
    def create(*flags):
        machine.check()
        table[handle := next(_handles)] = kind()
        return handle

    return create


def _record(event, stream):
    event, stream = _events[event], stream_of(stream)
    stream.submit()
    if event.device != stream.device:
        raise Refused("an event is recorded on another device than its own")
    event.clock, event.polls = stream.clock.copy(), 0


def _query(event):
    event = _events[event]
    event.polls += 1
    if event.polls >= _POLLS:
        _finish(event.clock)
    reached = all(tick <= _finished.get(stream, 0) for stream, tick in event.clock.items())
    return 0 if reached else _NOT_READY


def _wait_for_device():
    wait_for({s: s.clock.get(s, 0) for s in list(_streams.values()) if s.device == current.device})


def _ask_stream(stream):
    _finish(stream_of(stream).clock)
    return 0


ENTRY_POINTS = {
    "streamCreate": _creator(_streams, Stream),
    "streamCreateWithFlags": _creator(_streams, Stream),
    "streamCreateWithPriority": _creator(_streams, Stream),
    "streamDestroy": lambda stream: None,  # its work goes on
    "streamIsCapturing": lambda stream: 0,
    "streamQuery": _ask_stream,
    "streamSynchronize": lambda stream: wait_for(stream_of(stream).clock),
    "streamWaitEvent": lambda stream, event: _merge(stream_of(stream).clock, _events[event].clock),
    "eventCreate": _creator(_events, Event),
    "eventCreateWithFlags": _creator(_events, Event),
    "eventDestroy": _events.pop,
    "eventRecord": _record,
    "eventQuery": _query,
    "eventSynchronize": lambda event: wait_for(_events[event].clock),
    "deviceSynchronize": _wait_for_device,
}
