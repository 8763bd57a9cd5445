"""The trailer of a built module, which lets it be checked before any of its code runs.

    machine code | label (JSON) | label length (4 bytes) | SHA-256 of all before | MAGIC

The system's loader ignores bytes after the machine code.
"""

import hashlib
import json
import platform
import re
import struct
from importlib.machinery import EXTENSION_SUFFIXES

from ddehb.runtime.model.interface import CAPSULE_NAME, INTERFACE_VERSION
from ddehb.runtime.support.errors import BuildError

MAGIC = b"ddehb-module"
ABI = EXTENSION_SUFFIXES[0]  # names the Python version and the system, and on Linux the processor
PROCESSOR = platform.machine()
_UNIVERSAL = b"\xca\xfe\xba\xbe"  # starts a macOS module that holds code for several processors
_DIGEST_SIZE = hashlib.sha256().digest_size
_REBUILD = "Build it again from its equations, with `ddehb build` or DDE.build."


def with_trailer(code: bytes, module_name: str) -> bytes:
    """The machine code of an extension module, followed by its trailer."""
    machine = {"abi": ABI} if "linux" in ABI else {"abi": ABI, "processor": PROCESSOR}
    label = json.dumps({"interface": INTERFACE_VERSION, **machine, "module": module_name}).encode()
    body = code + label + len(label).to_bytes(4, "little")
    return body + hashlib.sha256(body).digest() + MAGIC


def is_intact(binary: bytes) -> bool:
    """Whether the trailer is there, and no byte has changed since it was written."""
    end = -_DIGEST_SIZE - len(MAGIC)
    return binary[end:] == hashlib.sha256(binary[:end]).digest() + MAGIC


def checked_module_name(binary: bytes, origin: str) -> str:
    """The name under which `binary` can be imported here; `origin` starts any refusal."""
    if not binary.endswith(MAGIC):
        return _bare_module_name(binary, origin)
    if not is_intact(binary):
        raise BuildError(f"{origin} is damaged: its checksum is wrong. {_REBUILD}")
    end = -4 - _DIGEST_SIZE - len(MAGIC)
    label = json.loads(binary[end - int.from_bytes(binary[end : end + 4], "little") : end])
    check_version(label["interface"], origin)
    if label["abi"] != ABI:
        raise BuildError(
            f"{origin} was built for another Python or processor ({label['abi']}; this one "
            f"needs {ABI}). {_REBUILD}"
        )
    if label.get("processor", PROCESSOR) != PROCESSOR and not binary.startswith(_UNIVERSAL):
        raise BuildError(
            f"{origin} was built for another processor ({label['processor']}; this Python runs "
            f"on {PROCESSOR}). {_REBUILD}"
        )
    return str(label["module"])


def check_version(version: object, origin: str) -> None:
    if version not in range(1, INTERFACE_VERSION + 1):
        raise BuildError(
            f"{origin} has interface version {version}, but this release of ddehb reads up to "
            f"version {INTERFACE_VERSION}. {_REBUILD}"
        )


def _bare_module_name(binary: bytes, origin: str) -> str:
    """Accept a whole module without a trailer: one stripped, or compiled by hand from its .pyx."""
    entry = re.search(rb"PyInit_(\w+)\0", binary)
    if not (entry and CAPSULE_NAME.encode() in binary and _is_whole_elf(binary)):
        raise BuildError(f"{origin} is not a compiled ddehb model, or is damaged. {_REBUILD}")
    return entry[1].decode()


def _is_whole_elf(binary: bytes) -> bool:
    """Linkers put the section table last, so it ends exactly where a whole 64-bit file does."""
    header = struct.Struct("<40xQ10xHH")
    if not binary.startswith(b"\x7fELF\x02\x01") or len(binary) < header.size:
        return False
    start, entry_size, entries = header.unpack_from(binary)
    return bool(start + entry_size * entries == len(binary))
