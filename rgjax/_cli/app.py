"""Every command and flag. The work is done in the module of `commands` that has its name."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rgjax import __version__
from rgjax._cli import options
from rgjax._cli.level_flags import (
    Settings,
    takes_hamiltonian,
    takes_levels,
    takes_levels_or_hamiltonian,
)

if TYPE_CHECKING:
    from rgjax._cli.runner import Destination

app = typer.Typer(
    help="Exact solver for Richardson-Gaudin models: H = sum_j eps_j n_j - g P+ P.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where to write. By default, a new folder in results/."),
]
_Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
_Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rgjax {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _to(out: Path | None, overwrite: bool, as_json: bool = False) -> "Destination":
    from rgjax._cli.runner import Destination

    return Destination(out, overwrite, as_json)


def _add_config_command(name: str, summary: str) -> None:
    """A command that only takes a config, and hands its path to `run_config` in its module."""

    @app.command(name.replace("_", "-"), help=summary)
    def command(config: options.Config, out: _Out = None, overwrite: _Overwrite = False) -> None:
        from rgjax._cli.commands.examples import find_config

        module = importlib.import_module(f"rgjax._cli.commands.{name}")
        module.run_config(find_config(config), _to(out, overwrite))


@app.command()
@takes_levels
def solve(
    levels: Settings,
    g: options.Couplings,
    pairs: options.Pairs = None,
    particles: Annotated[int | None, options.PARTICLES] = None,
    state: options.State = None,
    blocked: options.Blocked = None,
    rapidities: Annotated[bool, typer.Option("--rapidities", help="Find the rapidities.")] = False,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="auto, lambda, rapidity or yang-yang.")
    ] = "auto",
    imaginary_splitting: Annotated[
        float | None,
        typer.Option(metavar="SIZE", help="Split degenerate levels as the paper does: inexact."),
    ] = None,
    as_json: _Json = False,
) -> None:
    """Print one eigenstate's energy."""
    from rgjax._cli.commands.solve import solve_and_print

    choices = {
        "rapidities": rapidities,
        "method": method,
        "imaginary_splitting": imaginary_splitting,
    }
    solve_and_print(
        levels | options.eigenstate(g, pairs, particles, state, blocked) | choices, as_json
    )


@app.command()
@takes_levels
def lowest(
    levels: Settings,
    g: options.Couplings,
    particles: Annotated[int, options.PARTICLES],
    count: options.Count = 1,
    seniority_zero: options.SeniorityZero = False,
    budget: options.Budget = None,
    as_json: _Json = False,
) -> None:
    """Print the lowest states, broken pairs included."""
    from rgjax._cli.commands.lowest import print_lowest

    print_lowest(levels | options.search(g, count, budget, seniority_zero), particles, as_json)


@app.command()
@takes_levels
def scheme(
    levels: Settings,
    g: options.Couplings,
    particles: Annotated[int, options.PARTICLES],
    count: options.Count = 10,
    seniority_zero: options.SeniorityZero = False,
    budget: options.Budget = None,
    out: _Out = None,
    overwrite: _Overwrite = False,
) -> None:
    """Save and plot the lowest states against g."""
    from rgjax._cli.commands.lowest import draw_scheme

    draw_scheme(
        levels | options.search(g, count, budget, seniority_zero), particles, _to(out, overwrite)
    )


@app.command()
@takes_levels_or_hamiltonian
def chain(
    levels: Settings,
    g: options.ChainCoupling = None,
    particles: Annotated[
        str | None,
        typer.Option(metavar="FIRST:LAST", help="Numbers of fermions. By default, all that fit."),
    ] = None,
    budget: options.Budget = None,
    out: _Out = None,
    overwrite: _Overwrite = False,
    as_json: _Json = False,
) -> None:
    """Tabulate and plot ground states over particle numbers."""
    from rgjax._cli import flags
    from rgjax._cli.commands.chain import run_chain

    numbers = None if particles is None else flags.span("--particles", particles)
    search = options.search(g, 1, budget) if g else {"budget": budget}
    run_chain(levels | search, numbers, _to(out, overwrite, as_json))


@app.command()
@takes_hamiltonian
def variational(
    levels: Settings,
    pairs: Annotated[int | None, typer.Option(metavar="M", help="Number of pairs.")] = None,
    particles: Annotated[
        int | None, typer.Option(metavar="N", help="Number of fermions. By default, an FCIDUMP's.")
    ] = None,
    blocked: options.Blocked = None,
    out: _Out = None,
    overwrite: _Overwrite = False,
    as_json: _Json = False,
) -> None:
    """Bound the paired ground energy of a nucleus or molecule."""
    from rgjax._cli import flags
    from rgjax._cli.commands.variational import run_variational

    unpaired = flags.integers("--blocked", blocked)
    run_variational(levels, pairs, particles, unpaired, _to(out, overwrite, as_json))


@app.command()
@takes_levels
def correlations(
    levels: Settings,
    g: options.Couplings,
    pairs: options.Pairs = None,
    particles: Annotated[int | None, options.PARTICLES] = None,
    state: options.State = None,
    blocked: options.Blocked = None,
    out: _Out = None,
    overwrite: _Overwrite = False,
    as_json: _Json = False,
) -> None:
    """Save and plot one eigenstate's correlation matrices."""
    from rgjax._cli.commands.correlations import run_correlations

    run_correlations(
        levels | options.eigenstate(g, pairs, particles, state, blocked),
        _to(out, overwrite, as_json),
    )


@app.command()
@takes_levels
def certify(
    levels: Settings,
    g: options.ExactCoupling,
    pairs: options.Pairs = None,
    particles: Annotated[int | None, options.PARTICLES] = None,
    state: options.State = None,
    blocked: options.Blocked = None,
    digits: options.Digits = 30,
    budget: options.Seconds = 300,
    out: _Out = None,
    overwrite: _Overwrite = False,
) -> None:
    """Prove an energy to any number of digits."""
    from rgjax._cli.commands.certify import Wanted, run_certify

    settings = levels | options.eigenstate([g], pairs, particles, state, blocked)
    run_certify(settings, Wanted(g, digits, budget), _to(out, overwrite))


@app.command()
def verify(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A certificate, or its folder.")],
) -> None:
    """Check the proof in a certificate."""
    from rgjax._proofs.files import verified

    print(f"VERIFIED\n{verified(file)[1]}")


@app.command()
@takes_levels
def export(
    levels: Settings,
    g: options.ExactCoupling,
    pairs: options.Pairs = None,
    particles: Annotated[int | None, options.PARTICLES] = None,
    state: options.State = None,
    blocked: options.Blocked = None,
    formats: Annotated[
        str,
        typer.Option(
            "--format",
            metavar="LIST",
            help="Any of sparse, pyscf, fcidump, openfermion, openfermion-qubits and qiskit.",
        ),
    ] = "sparse",
    no_penalty: Annotated[
        bool, typer.Option("--no-penalty", help="Write H alone, though other states lie lower.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Write an FCIDUMP that may have a lower state.")
    ] = False,
    digits: options.Digits = 30,
    budget: options.Seconds = 300,
    out: _Out = None,
    overwrite: _Overwrite = False,
) -> None:
    """Write H for another program, with the exact answer."""
    from rgjax._cli.commands.certify import Wanted
    from rgjax._cli.commands.export import Choices, run_export

    settings = levels | options.eigenstate([g], pairs, particles, state, blocked)
    choices = Choices(formats, not no_penalty, force)
    run_export(settings, Wanted(g, digits, budget), choices, _to(out, overwrite))


@app.command()
def central_spin(
    couplings: Annotated[
        str, typer.Option(metavar="LIST_OR_FILE", help="A_j for each bath spin, e.g. 1,0.6,0.3.")
    ],
    field: Annotated[list[str], typer.Option(metavar="B", help=f"The field. {options.GRID_HELP}")],
    flipped: Annotated[int, typer.Option(metavar="M", help="Flips up from the all-down state.")],
    spins: Annotated[
        str, typer.Option(metavar="LIST", help="The size of all spins, or of each, centre first.")
    ] = "1/2",
    state: Annotated[
        str | None, typer.Option(metavar="LIST", help="Flips on each spin in an infinite field.")
    ] = None,
    out: _Out = None,
    overwrite: _Overwrite = False,
    as_json: _Json = False,
) -> None:
    """Save and plot a state of H = B Sz_0 + sum_j A_j S_0*S_j."""
    from rgjax._cli import flags
    from rgjax._cli.commands.central_spin import run_central_spin

    sizes, flips = flags.numbers("--spins", spins), flags.integers("--state", state)
    fields = flags.grid("--field", field)
    run_central_spin(couplings, fields, flipped, sizes, flips, _to(out, overwrite, as_json))


_add_config_command("run", "Follow one eigenstate along g; save and plot it.")


@app.command()
def sweep(
    config: options.Config,
    out: options.SweepOut = None,
    overwrite: _Overwrite = False,
    coordinator: options.Coordinator = None,
    processes: options.Processes = None,
    process_id: options.ProcessId = None,
    shard: options.Shard = None,
) -> None:
    """Solve many spectra, streaming to disk; rerun to resume."""
    from rgjax._cli.cluster import Cluster
    from rgjax._cli.commands.sweep import run_sweep

    run_sweep(config, out, overwrite, Cluster.from_flags(coordinator, processes, process_id, shard))


_add_config_command("thermal", "Sum or sample the canonical ensemble; save and plot it.")
_add_config_command("level_density", "Save and plot the density of many-body states.")
_add_config_command("quench", "Save and plot a state after a sudden change of g.")
_add_config_command("tunnelling", "Add or remove one fermion; save and plot the spectrum.")
_add_config_command("decoherence", "Evolve a central spin in its bath; save and plot it.")
_add_config_command("compare", "Tabulate and plot every root finder on the same problems.")


@app.command()
def benchmark(
    jobs: Annotated[
        list[str] | None, typer.Argument(metavar="[JOB]...", help="By default, all ten.")
    ] = None,
    spectra: Annotated[
        int, typer.Option(metavar="N", help="Spectra in the easiest job; the others take fewer.")
    ] = 262144,
    seconds: Annotated[
        float, typer.Option(metavar="S", help="The time limit of each job, on each device.")
    ] = 300,
) -> None:
    """Race a GPU against all the host's cores, and check both."""
    from rgjax._cli.commands.benchmark import run_benchmark

    run_benchmark(jobs or [], spectra, seconds)


@app.command()
def block(
    eta: Annotated[str, typer.Option(metavar="A,B,C", help="Three positive weights.")],
    m1: Annotated[int, typer.Option(metavar="N", help="Roots between 0 and x.")],
    m2: Annotated[int, typer.Option(metavar="N", help="Roots between x and 1.")],
    x: Annotated[
        list[str],
        typer.Option("--x", metavar="X", help=f"In (0, 1), or as 0.3+0.2j. {options.GRID_HELP}"),
    ],
    as_json: _Json = False,
) -> None:
    """Print the classical four-point conformal block."""
    from rgjax._cli import flags
    from rgjax._cli.commands.block import print_block

    print_block(flags.numbers("--eta", eta), m1, m2, flags.complex_grid("--x", x), as_json)


@app.command()
def legacy(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Holds init.txt and energies.txt.")],
    exact: Annotated[
        bool, typer.Option("--exact", help="Keep degenerate levels degenerate.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write here, not beside the inputs.")
    ] = None,
    overwrite: _Overwrite = False,
) -> None:
    """Stand in for the paper's C++ program."""
    from rgjax._cli.commands.legacy import run_legacy

    run_legacy(folder, exact, out, overwrite)


@app.command()
def paper(out: _Out = None, overwrite: _Overwrite = False) -> None:
    """Draw the figures of all the paper's examples."""
    from rgjax._cli.commands.paper import draw_paper_figures

    draw_paper_figures(out, overwrite)


@app.command()
def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Print this one.")] = None,
) -> None:
    """List the example configs, or print one to start from."""
    from rgjax._cli.commands.examples import print_examples

    print_examples(name)
