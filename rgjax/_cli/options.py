"""The types of the commands' own flags, and how those that name states become settings."""

from pathlib import Path
from typing import Annotated

import typer

from rgjax._cli.level_flags import Settings

GRID_HELP = "A number, or START:STOP:COUNT. May be repeated."
PARTICLES = typer.Option(metavar="N", help="Number of fermions, even or odd.")

Config = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A TOML file, or a name from `rgjax examples`.")
]
Couplings = Annotated[
    list[str], typer.Option("--g", metavar="G", help=f"The coupling. {GRID_HELP}")
]
ExactCoupling = Annotated[
    str, typer.Option("--g", metavar="G", help="The coupling; 0.1 or 2/3 is taken exactly.")
]
ChainCoupling = Annotated[
    list[str] | None,
    typer.Option("--g", metavar="G", help="A constant coupling. By default, the file's own terms."),
]
Pairs = Annotated[
    int | None, typer.Option(metavar="M", help="Number of pairs; implied by a state.")
]
State = Annotated[
    str | None, typer.Option(metavar="LIST", help="Pairs per level at g = 0, e.g. 1,0,1,0.")
]
Blocked = Annotated[str | None, typer.Option(metavar="LIST", help="Unpaired fermions per level.")]
Count = Annotated[int, typer.Option(metavar="K", help="How many states.")]
SeniorityZero = Annotated[
    bool, typer.Option("--seniority-zero", help="Leave out the states with unpaired fermions.")
]
Digits = Annotated[int, typer.Option(metavar="N", help="Digits of the energy to prove.")]
Seconds = Annotated[
    float, typer.Option(metavar="SECONDS", help="Roughly the most to spend on proving the state.")
]
Budget = Annotated[
    int | None,
    typer.Option(metavar="STATES", help="The most to solve to prove that none is missing."),
]

SweepOut = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where to write or resume. By default, results/NAME."),
]
Coordinator = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Where process 0 of several listens.")
]
Processes = Annotated[
    int | None, typer.Option(metavar="N", help="How many processes share the sweep.")
]
ProcessId = Annotated[int | None, typer.Option(metavar="I", help="Which of them this is, from 0.")]
Shard = Annotated[
    str | None, typer.Option(metavar="I/N", help="Solve share I of N, as one task of a job array.")
]


def eigenstate(
    g: list[str], pairs: int | None, particles: int | None, state: str | None, blocked: str | None
) -> Settings:
    from rgjax._cli import flags

    return {
        "g": flags.grid("--g", g),
        "pairs": pairs,
        "particles": particles,
        "state": flags.integers("--state", state),
        "blocked": flags.integers("--blocked", blocked),
    }


def search(g: list[str], count: int, budget: int | None, seniority_zero: bool = False) -> Settings:
    from rgjax._cli import flags

    return {
        "g": flags.grid("--g", g),
        "count": count,
        "budget": budget,
        "seniority_zero": seniority_zero,
    }
