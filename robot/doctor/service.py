"""Asks a running service about the devices that it holds."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from piloc.client import Client
from piloc.errors import Refused
from piloc.framing import Message
from robot.doctor.findings import Finding, check_beams, check_rate, fault

_TIMEOUT_S = 10.0


def fetch_report(path: Path) -> dict[str, Message]:
    """Its health and a scan, by type. One that has only just started is given time to measure its rates."""
    newest: dict[str, Message] = {}
    deadline = time.monotonic() + _TIMEOUT_S
    try:
        with Client(path, _TIMEOUT_S) as client:
            client.subscribe("health", "scan")
            for message in client:
                newest[message["type"]] = message
                if _is_complete(newest) or time.monotonic() > deadline:
                    break
    except Refused as refusal:
        raise ConnectionError(f"{path} refuses to report: {refusal}") from None
    if "health" not in newest:
        raise ConnectionError(f"{path} does not report its health")
    return newest


def check_report(report: dict[str, Message]) -> Iterator[Finding]:
    motors = report["health"].get("motors") or {}
    if motors.get("error"):
        yield fault("motors", motors["error"])
    if motors.get("held"):
        yield Finding("note", "motors", "they are on hold; run `piloc release` to drive")
    for name, health in report["health"]["devices"].items():
        if health["state"] == "working":
            counters = {**health["counters"], "reconnects": health["reconnects"]}
            yield from check_rate(name, health["description"], health["rate"], counters)
            if name == "lidar" and "scan" in report:
                yield check_beams(np.frombuffer(report["scan"]["ranges"], "<f4").astype(float))
        else:
            yield fault(name, health["error"] or "it has not started: check its power and its cable")


def _is_complete(newest: dict[str, Message]) -> bool:
    return "health" in newest and all(
        health["state"] == "failing" or (health["rate"] and (name != "lidar" or "scan" in newest))
        for name, health in newest["health"].get("devices", {}).items()
    )
