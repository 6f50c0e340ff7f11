"""The protocols that --protocol describes, as in "segments=2,2; cutoffs=3 ms,1 ms; distill=1"."""

import json
import os
from typing import Any

import qrepeater as qr
from qrepeater._base import checks as check

from .options import nested_lists

PROTOCOL_HELP = (
    "A local protocol, as 'segments=2,2; cutoffs=3 ms,1 ms; distill=1'. It also takes "
    "distillation=bbpssw, node_cutoffs=2:3 ms,4:none and age_cutoffs=2 ms, where 3 ms/5 ms is a "
    "node's left/right side. Or a saved protocol's FILE. Repeatable."
)
_PARTS = ("segments", "cutoffs", "distill", "distillation", "node_cutoffs", "age_cutoffs")


def files_and_texts(given: list[str] | None) -> tuple[list[str], list[str]]:
    """The values of --protocol that name a saved protocol, and those that describe one."""
    files = [t for t in given or [] if os.path.isfile(t) or (t.endswith(".qrp") and "=" not in t)]
    return files, [text for text in given or [] if text not in files]


def parse_protocol(text: str, has_hardware: bool) -> "qr.Protocol":
    """Times have units with hardware, and are steps without."""
    arguments: dict[str, Any] = {}
    for part in filter(str.strip, text.split(";")):
        name, _, value = (word.strip() for word in part.partition("="))
        if not value or "=" in value:
            raise ValueError(
                f"--protocol must read like 'segments=2,2; cutoffs=3 ms,1 ms', got {text!r:.200}"
            )
        name = check.one_of("a part of --protocol", name.lower().replace("-", "_"), _PARTS)
        if name in arguments:
            raise ValueError(f"--protocol must give {name} once, got {text!r:.200}")
        arguments[name] = _value(name, value, has_hardware)
    return qr.Protocol(**arguments)


def protocol_text(protocol: "qr.Protocol", has_hardware: bool) -> str:
    """What `parse_protocol` reads as this protocol."""

    def time(cutoff: Any) -> str:
        if isinstance(cutoff, dict):
            return ",".join(f"{node}:{time(own)}" for node, own in cutoff.items())
        if isinstance(cutoff, tuple):
            return "/".join(map(time, cutoff))
        if cutoff is None:
            return "none"
        return f"{1e3 * cutoff:.13g} ms" if has_hardware else f"{cutoff:.13g}"

    given = protocol.to_dict()
    parts = []
    if len(protocol.cutoffs) > 1:
        parts.append(f"segments={json.dumps(given['segments'], separators=(',', ':'))[1:-1]}")
    parts.append(f"cutoffs={','.join(map(time, protocol.cutoffs))}")
    if any(protocol.distill):
        parts.append(f"distill={','.join(map(str, protocol.distill))}")
    if protocol.distillation != "dejmps":
        parts.append(f"distillation={protocol.distillation}")
    for name in ("node_cutoffs", "age_cutoffs"):
        if given.get(name, {}) != {}:
            parts.append(f"{name}={time(given[name])}")
    return "; ".join(parts)


def _value(name: str, text: str, has_hardware: bool) -> Any:
    if name == "distillation":
        return text.lower()
    if name == "cutoffs":
        return _times(text.strip("[]").split(","), has_hardware)
    if name == "age_cutoffs" and not set(text) & set(":,/"):
        return _time(text, has_hardware)
    if name in ("node_cutoffs", "age_cutoffs"):
        pairs = [part.partition(":") for part in text.split(",")]
        if not all(node.strip().isdecimal() and colon for node, colon, _ in pairs):
            raise ValueError(
                f"{name} must read like 2:3 ms,4:none, or 2:3 ms/5 ms for a repeater's left and "
                f"right side, got {text!r:.100}"
            )
        by_node = {int(node): _times(own.split("/"), has_hardware) for node, _, own in pairs}
        if len(by_node) < len(pairs):
            raise ValueError(f"{name} must name each repeater once, got {text!r:.100}")
        return by_node
    if name == "segments":
        return nested_lists(name, text, "2,2 or [2,2],[2,3]")
    rounds = nested_lists(name, text, "1 or 0,0,1")
    return rounds if "[" in text or len(rounds) > 1 else rounds[0]


def _times(texts: list[str], has_hardware: bool) -> list[float | None] | float | None:
    times = [_time(text, has_hardware) for text in texts]
    return times if len(times) > 1 else times[0]


def _time(text: str, has_hardware: bool) -> float | None:
    from qrepeater._lab.units import DURATION, to_si

    text = text.strip()
    if text.lower() in ("none", "inf"):
        return None
    if has_hardware:
        return to_si("each cutoff of a protocol", text, DURATION, zero=True)
    try:
        return float(text)
    except ValueError:
        raise ValueError(
            "each cutoff of a protocol must be a number of steps, or none; a time with a unit "
            f"needs hardware, got {text!r:.100}"
        ) from None
