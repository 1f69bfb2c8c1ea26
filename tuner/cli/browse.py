"""The commands that tune nothing: `analyze`, `list`, `init` and `schema`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from tuner.cli.run import StudyArgument
from tuner.errors import InputError, unknown


def analyze(
    study: StudyArgument, as_json: Annotated[bool, typer.Option("--json", help="Print JSON alone.")] = False
) -> None:
    """Steady state, gains, poles, zeros, relative gains and pairing."""
    import tuner
    from tuner.cli.terminal import show_analysis
    from tuner.plants.spec.reading import locate, read_toml

    # Nothing here depends on the sample time, so a file that holds only a plant will do.
    overrides = {} if "sample_time" in read_toml(locate(study)) else {"sample_time": 1}
    loaded = tuner.load_study(study, **overrides)
    if as_json:
        print(json.dumps(loaded.analyze(), indent=1, allow_nan=False))
    else:
        show_analysis(loaded._analysis(), loaded._problem.spec.plant)


def list_shipped() -> None:
    """The shipped studies, plants, strategies and PID blocks."""
    from tuner.plants.spec.block import VERIFIED, read_block
    from tuner.plants.spec.reading import read_toml, resolve_plant, shipped
    from tuner.strategies import STRATEGIES
    from tuner.text import Grid

    studies = [[name, read_toml(path).get("title", "")] for name, path in shipped("studies").items()]
    plants = [
        [
            name,
            resolve_plant({"builtin": name}, Path()).get("title", ""),
            ", ".join(read_toml(path)["plant"].get("operating_points", [])),
        ]
        for name, path in shipped("plants").items()
    ]
    kinds = [[kind, strategy.summary] for kind, strategy in STRATEGIES.items()]
    print(Grid("Studies, for `tuner run` and `tuner init`", ["name", "title"], studies), end="\n\n")
    print(Grid("Plants, for `builtin`", ["name", "title", "operating points"], plants), end="\n\n")
    print(Grid("Strategies, for `kind`", ["kind", "method"], kinds), end="\n\n")
    blocks = [read_block(name, Path()) for name in shipped("blocks")]
    rows = [[block.name, block.title, VERIFIED[block.verified]] for block in blocks]
    print(Grid("PID blocks, for `block` and `tuner export --block`", ["name", "title", "verified"], rows))


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A shipped study; see `tuner list`.")],
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="Default: NAME.toml.")] = None,
) -> None:
    """Write a commented copy of a shipped study, to edit."""
    from tuner.files import write_atomic
    from tuner.plants.spec.reading import shipped

    studies = shipped("studies")
    if name not in studies:
        raise InputError(unknown("study", name, studies))
    file = file or Path(f"{name}.toml")
    if file.exists():
        raise InputError(f"{file}: it exists already, and is left as it is; give another file name.")
    write_atomic(file, studies[name].read_bytes())
    print(f"Wrote {file}. Edit it, then: tuner run {file}")


def schema() -> None:
    """Print the study file's JSON Schema, for editors."""
    from tuner.runs.json_schema import study_schema

    print(json.dumps(study_schema(), indent=1))
