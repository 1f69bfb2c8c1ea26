"""The summary's words, for the page and the terminal alike."""

from collections import Counter

from tuner.cli.batch.entry import Advice, Entry, Finish
from tuner.judge.document import Status
from tuner.judge.document.design import TOO_CLOSE
from tuner.text import percentage

HEADINGS = {
    Advice.AT_RISK: "At risk today",
    Advice.RETUNE: "Worth retuning",
    Advice.KEEP: "Fine as they are",
    Advice.NOT_COMPARED: "Not compared",
    Advice.NEEDS_TEST: "In need of a test",
    Advice.NO_ANSWER: "No answer",
}
EXPLANATIONS = {
    Advice.AT_RISK: (
        "On its study's model, the current controller is unstable or breaks a limit. Look at these first. "
        "A design that keeps to the limits may cost more than one that does not."
    ),
    Advice.RETUNE: "The current controller is within the limits, and another design does better. Largest saving first.",
    Advice.KEEP: (
        "The current controller is within the limits, and nothing tried here beats it by more than "
        f"{percentage(TOO_CLOSE)} within them."
    ),
    Advice.NOT_COMPARED: (
        "The saving is unknown. To find it, give the study your present settings as a fixed strategy, beside one that "
        "tunes."
    ),
    Advice.NEEDS_TEST: (
        "Their logs are not enough to tune on, or to judge the current controller by, so they are not ranked. "
        "tuner identify says which test would be enough."
    ),
    Advice.NO_ANSWER: "This run says nothing of whether these loops are safe, or could do better.",
}
_CURRENT = {Status.OK: "within limits", Status.VIOLATES_LIMITS: "breaks a limit", Status.UNSTABLE: "unstable"}
_ENDINGS = {
    Finish.NO_DESIGN: "no design is ok",
    Finish.FAILED: "failed",
    Finish.INVALID: "invalid study",
    Finish.UNFINISHED: "unfinished",
    Finish.SKIPPED: "skipped",
}


def grouped(entries: list[Entry]) -> dict[Advice, list[Entry]]:
    """Without the empty groups."""
    groups = {advice: [entry for entry in entries if entry.advice == advice] for advice in Advice}
    return {advice: members for advice, members in groups.items() if members}


def headline(entries: list[Entry]) -> str:
    counts = Counter(entry.advice for entry in entries)
    parts = [f"{counts[advice]} {HEADINGS[advice].lower()}" for advice in Advice if counts[advice]]
    text = ", ".join(parts).replace("no answer", "with no answer").replace("fine as they are", "fine")
    return f"{len(entries)} {'study' if len(entries) == 1 else 'studies'}: {text}."


def saving(share: float | None) -> str:
    """In whole per cent, but never as all of the cost."""
    if share is None:
        return "–"
    percent = min(round(100 * share), 99)
    return f"{percent} %" if percent >= 0 else f"costs {-percent} % more"


def state_today(entry: Entry) -> str:
    return _CURRENT.get(entry.current_status, "not judged") if entry.current_status else "–"


def outcome(entry: Entry) -> str:
    """The recommended design, or why there is none."""
    if entry.advice == Advice.NEEDS_TEST:
        return "no settings"
    return entry.recommended or _ENDINGS.get(entry.status, "")


def remarks(entry: Entry) -> list[str]:
    if entry.error:
        return [entry.error]
    failures = [f"{name} failed: {reason}" for name, reason in entry.failed_strategies.items()]
    return [entry.note, *failures] if entry.note else failures
