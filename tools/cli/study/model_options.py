"""The options that say which network a study is of, and how its load grows. Importing this needs no extra."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from tools.cli.output import note
from tools.cli.study.options import Command, Numbers, with_options
from tools.study.solver.loads import LoadModel

if TYPE_CHECKING:
    from tools.study.solver.base_case import BaseCase
    from tools.study.solver.network import Network


@dataclass(frozen=True)
class ModelOptions:
    q_limits: bool = True
    load_model: LoadModel | None = None  # None keeps the file's
    without: tuple[str, ...] = ()
    slack: tuple[str, ...] = ()
    distributed_slack: bool = False

    @contextmanager
    def checked(self, source: str) -> Iterator[tuple["Network", "BaseCase"]]:
        """Loads a network and checks its base case. If the study within then diverges, the error gives the cause."""
        from tools.study.solver.base_case import check_base_case
        from tools.study.solver.errors import DivergedError

        network = self.load(source)
        base = check_base_case(network)
        if base.shortfall_mw is not None:
            note(base.diagnosis[0])
        try:
            yield network, base
        except DivergedError as error:
            if base.status == "solved" or not base.diagnosis:
                raise
            cause = f"{network.name}:" if base.shortfall_mw is not None else str(error)
            raise DivergedError(" ".join([cause, *base.diagnosis])) from None

    def load(self, source: str) -> "Network":
        """Reads a network, applies the options, and says on stderr what it took."""
        from tools.study.readers.networks import load_network
        from tools.study.solver.errors import listed
        from tools.study.solver.slack import distributed

        network = load_network(source, self.slack)
        network = replace(network, q_limits=self.q_limits, load_model=self.load_model or network.load_model)
        names = [network.buses.names[bus] for bus in network.real_buses]
        note(
            f"{network.name}: {len(names)} buses (named {names[0]} … {names[-1]}), "
            f"{network.buses.load_mva.real.sum():.6g} MW of load as {network.load_model.description}, "
            f"reactive limits {'on' if self.q_limits else 'off'}."
        )
        if self.without:
            rest = network.without(*self.without).drop_islands()
            if not rest.real_buses.size:
                raise click.BadParameter("that leaves no slack generator.", param_hint="--without")
            notes = [f"Out of service: {listed([network.element(name) for name in self.without])}."]
            if lost := rest.unsupplied[len(network.unsupplied) :]:
                lost_mw = (network.buses.load_mva - rest.buses.load_mva).real.sum()
                notes.append(f"Islanded by that, and left out with {lost_mw:.4g} MW of load: bus {listed(lost)}.")
            network = replace(rest, notes=(*rest.notes, *notes))
        if self.distributed_slack:
            network = distributed(network)
        for text in network.warnings + network.notes:
            note(text)
        return network


def model_options(command: Command) -> Command:
    """--no-q-limits, --zip, --exponents, --without, --slack and --distributed-slack, passed on as `model`."""

    @functools.wraps(command)
    def wrapper(
        no_q_limits: bool,
        zip_shares: tuple[float, ...] | None,
        exponents: tuple[float, ...] | None,
        without: tuple[str, ...],
        slack: tuple[str, ...],
        distributed_slack: bool,
        **others: Any,
    ) -> Any:
        model = ModelOptions(not no_q_limits, _load_model(zip_shares, exponents), without, slack, distributed_slack)
        return command(model=model, **others)

    return with_options(
        wrapper,
        click.option("--no-q-limits", is_flag=True, help="Ignore the generators' reactive power limits."),
        click.option(
            "--zip",
            "zip_shares",
            type=Numbers(3, 6),
            metavar="Z,I,P",
            help="ZIP load model: constant impedance, current and power shares. Give three more to set Q separately.",
        ),
        click.option("--exponents", type=Numbers(2), metavar="A,B", help="Loads follow P ∝ V^A and Q ∝ V^B."),
        click.option(
            "--without", multiple=True, metavar="NAME", help="Take a branch or generator out first. Repeatable."
        ),
        click.option(
            "--slack", multiple=True, metavar="NAME", help="Make this generator, or bus, the slack of its island."
        ),
        click.option(
            "--distributed-slack",
            is_flag=True,
            help="All generators share the difference between their schedules and the load, and then the growth.",
        ),
    )


def _load_model(shares: tuple[float, ...] | None, exponents: tuple[float, ...] | None) -> LoadModel | None:
    if shares and exponents:
        raise click.UsageError("Give --zip or --exponents, not both.")
    if exponents:
        if max(map(abs, exponents)) > 10:
            raise click.BadParameter("exponents lie between -10 and 10.", param_hint="--exponents")
        return LoadModel.exponential(*exponents)
    if not shares:
        return None
    triples = [shares[:3], shares[-3:]]
    if not all(abs(sum(triple) - 1) < 0.011 or abs(sum(triple) - 100) < 1.1 for triple in triples):
        raise click.BadParameter("each three shares must add up to 1, or to 100.", param_hint="--zip")
    return LoadModel.zip(*(tuple(share / sum(triple) for share in triple) for triple in triples))


def growth_options(command: Command) -> Command:
    """--grow-bus, --grow-zone and --supply, passed on as `growth`."""

    @functools.wraps(command)
    def wrapper(grow_bus: tuple[str, ...], grow_zone: tuple[str, ...], supply: Any, **others: Any) -> Any:
        from tools.study.solver.growth import Growth

        is_shared = click.get_current_context().params["distributed_slack"]
        return command(growth=Growth(grow_bus, grow_zone, supply or ("output" if is_shared else "slack")), **others)

    return with_options(
        wrapper,
        click.option("--grow-bus", multiple=True, metavar="NAME", help="Grow this bus's load, not all. Repeatable."),
        click.option("--grow-zone", multiple=True, metavar="NAME", help="Grow this zone's loads, not all. Repeatable."),
        click.option(
            "--supply",
            type=click.Choice(["slack", "output", "capacity"]),
            help="Who supplies the growth: the slack, or all generators in proportion to their output or capacity.  "
            "[default: slack, or output with --distributed-slack]",
        ),
    )
