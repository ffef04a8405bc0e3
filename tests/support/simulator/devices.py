"""What the runtime says about the devices, and which is current."""

from support.simulator.state import current, machine, runtime_error

_INVALID_DEVICE = 101
# By their numbers in cudaDeviceAttr.
_ATTRIBUTES = {
    1: "maxThreadsPerBlock",
    8: "sharedMemPerBlock",
    10: "warpSize",
    16: "multiProcessorCount",
    75: "major",
    76: "minor",
    97: "sharedMemPerBlockOptin",
}
MOST_THREADS, SHARED_BYTES, SHARED_BYTES_ON_REQUEST = 1024, 48 * 1024, 64 * 1024


def _check(device):
    machine.check()
    if not 0 <= device < machine.devices:
        raise runtime_error(_INVALID_DEVICE)


def _current():
    machine.check()
    return current.device


def _make_current(device):
    _check(device)
    current.device = device


def _count():
    machine.check()
    return machine.devices


def _properties(device):
    _check(device)
    return {
        "name": b"simulator",
        "major": machine.architecture // 10,
        "minor": machine.architecture % 10,
        "multiProcessorCount": machine.processors,
        "maxThreadsPerBlock": MOST_THREADS,
        "sharedMemPerBlock": SHARED_BYTES,
        "sharedMemPerBlockOptin": SHARED_BYTES_ON_REQUEST,
        "totalGlobalMem": machine.memory,
        "warpSize": 32,
    }


def _version():
    from cupy_backends.cuda.api import driver

    return driver.get_build_version()


ENTRY_POINTS = {
    "getDevice": _current,
    "ctxGetDevice": _current,
    "ctxGetCurrent": lambda: 1,
    "_ensure_context": machine.check,
    "setDevice": _make_current,
    "getDeviceCount": _count,
    "getDeviceProperties": _properties,
    "deviceGetAttribute": lambda number, device: _properties(device)[_ATTRIBUTES[number]],
    "deviceCanAccessPeer": lambda device, peer: 0,
    "driverGetVersion": _version,
    "runtimeGetVersion": _version,
}
