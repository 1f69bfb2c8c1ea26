"""The units of time whose length is known."""

# A bare "m" is left out: it is as often metres or months.
_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1e-6: "us µs μs microsecond microseconds",
        1e-3: "ms msec msecs millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
    }.items()
    for spelling in spellings.split()
}


def seconds_in(unit: str) -> float | None:
    return _SECONDS.get(unit.strip().lower().removesuffix("."))
