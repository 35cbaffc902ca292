"""Commands for the operator."""

from typing import Annotated

import typer

dead_letters = typer.Typer(name="dead-letters", help="Events that a service could not handle.", no_args_is_help=True)

Number = Annotated[int, typer.Argument(min=1, max=2**62, help="As the list shows it.")]


def migrate() -> None:
    """Bring the tables and Kafka's topics up to date. It is safe beside running services, and safe to repeat.

    Example: fleetbid migrate
    """
    from fleetbid_platform.upgrade import upgrade

    upgrade()
    print("The platform is up to date.")


@dead_letters.command("list")
def list_dead_letters() -> None:
    """Print each dead letter with its number and reason.

    Example: fleetbid dead-letters list
    """
    from fleetbid.runtime import dead_letters
    from fleetbid_platform.wiring import open_platform

    with open_platform(quiet=True) as platform, platform.database.reading() as session:
        rows = dead_letters.dead_letters(session)
    for row in rows:
        print(f"{row.number}: {row.service} cannot handle {row.event_id!r} of pool {row.pool_id!r}: {row.reason}")
    if not rows:
        print("There are no dead letters.")


@dead_letters.command()
def resend(number: Number) -> None:
    """Give a dead letter to its service again, once the cause is mended.

    Example: fleetbid dead-letters resend 17
    """
    from fleetbid.runtime import dead_letters
    from fleetbid_platform.wiring import open_platform

    with open_platform(quiet=True) as platform, platform.database.transaction() as session:
        dead_letters.resend(session, number)
    print(f"Dead letter {number} will be tried again.")


@dead_letters.command()
def discard(number: Number) -> None:
    """Let a pool go on without the event. Only for a message that is no real event: a lost fill stays lost.

    Example: fleetbid dead-letters discard 17
    """
    from fleetbid.runtime import dead_letters
    from fleetbid_platform.wiring import open_platform

    with open_platform(quiet=True) as platform, platform.database.transaction() as session:
        dead_letters.discard(session, number)
    print(f"Dead letter {number} is discarded.")
