"""The first screen: which controller, with what settings, how much better, and at what risk."""

from collections.abc import Iterator

from tuner.report.blocks import Block, Opening, Points, Text, Tile
from tuner.report.designs import settings_blocks
from tuner.report.view import View, number
from tuner.results.document import Record


def _gain(view: View, best: Record) -> Tile:
    current, improvement, cost = view.current, view.verdict["improvement"], number(best["cost"])
    if current is best:
        return Tile("Against your current one", "Keep it", f"its cost is {cost}")
    if current and current["status"] == "unstable":
        return Tile("Against your current one", "Stable", f"cost {cost}; {current['name']} is unstable")
    if not current or improvement is None:
        return Tile("Cost", cost, "no current controller was given")
    share = "over 99" if 0.995 <= improvement <= 1 else f"{100 * abs(improvement):.0f}"
    change = "The same" if abs(improvement) < 0.005 else f"{share} % {'lower' if improvement > 0 else 'higher'}"
    detail = f"{cost} against {number(current['cost'])}"
    return Tile("Cost against your current one", change, detail, "risk" * (improvement <= -0.005))


def _tiles(view: View, best: Record) -> Iterator[Tile]:
    yield _gain(view, best)
    about, limit = "≈ " * best["estimated"], view.limits["ms"]
    detail = f"the limit is {number(limit, 3)}" + "; an estimate" * best["estimated"]
    if best.get("worst_case"):
        detail += f"; {number(best['ms_worst'], 3, missing='unstable')} in the worst case"
    yield Tile("Sensitivity peak, Ms", about + number(best["ms"], 3), detail)
    loops = [loop.get("simulated", loop) for loop in (best["margins"] or {}).values()]
    if loops:
        gain, delay = (min(float(loop[key]) for loop in loops) for key in ("gain", "delay"))
        simulated = any("simulated" in loop for loop in best["margins"].values())
        value = "over 100" if simulated and gain > 100 else number(gain, 3)
        spare = f"delay margin {number(delay, 3)} {view.time}"
        if simulated:
            spare = ("no delay tried upsets it" if number(delay) == "∞" else spare) + "; by simulation"
        yield Tile("Smallest gain margin" if len(loops) > 1 else "Gain margin", f"× {value}", spare)
    if spread := best["uncertainty"]:
        share = spread["unstable_fraction"]
        detail = f"of {number(spread['samples'])} sampled plants"
        yield Tile("Unstable on", f"{number(100 * share, 3)} %", detail, "risk" * (share > 0))
    else:
        yield Tile("On sampled plants", "Not tried", "the study gives no uncertainty", "quiet")


def opening(view: View) -> Opening:
    verdict, best = view.verdict, view.best
    sentences: list[Block] = [
        Points([text.replace("`", "") for text in verdict[key]], title, "risk" * (key == "risks"))
        for key, title in (("risks", "Risks"), ("reasons", "Why"), ("checks", "Checks"))
        if verdict[key]
    ]
    if best is None:
        return Opening(verdict["headline"], "bad", [], sentences, [])
    settings = settings_blocks(view, best, brief=True)
    settings += [Text(note, "note") for note in best["notes"]]
    if verdict["best_pid"] not in (None, best["name"]):
        settings.append(Text(f"If your rig has only PID blocks, use {verdict['best_pid']}:"))
        settings += settings_blocks(view, view.run.candidate(verdict["best_pid"]), brief=True)
    return Opening(verdict["headline"], "risk" * bool(verdict["risks"]), list(_tiles(view, best)), sentences, settings)
