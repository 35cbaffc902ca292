"""Prices for markets that do not exist yet."""

from pathlib import Path
from typing import Annotated

from fleetbid.errors import InputError
from fleetbid_cli import options as opt
from fleetbid_cli.options import Text, option, switch
from fleetbid_cli.terminal import progress_bar, write_file


def simulate(
    scenario: Annotated[str, option("NAME|FILE", "2019, 2025, 2030, or a scenario file.")] = "2030",
    out: Annotated[Path | None, opt.output("Write the simulated market's series file.")] = None,
    data: Annotated[
        list[Path] | None, option("PATH", "Load and weather; repeatable. Default: they are generated from the seed.")
    ] = None,
    first_day: Annotated[Text, option("DAY", "Default: the data's first, or 1 January.", flag="--from")] = None,
    last_day: Annotated[Text, option("DAY", "Included. Default: the data's last, or 31 December.", flag="--to")] = None,
    seed: Annotated[int, option("N", "Of the weather and of the storage's forecast errors.")] = 0,
    batteries: Annotated[
        Text, option("MW[,MW...]", "The power of the market's batteries. Several are run side by side.")
    ] = None,
    print_scenario: Annotated[
        bool, switch("--print-scenario", "Print a shipped scenario's file, to edit, and simulate nothing.")
    ] = False,
    read_as: opt.ReadAs = None,
    as_json: opt.AsJson = False,
) -> None:
    """Simulate day-ahead, aFRR and FCR prices from the bids of plants, renewables and storage.

    Example: fleetbid simulate --scenario 2030 --out market_2030.csv
    """
    from fleetbid.scenarios import shipped_text

    if print_scenario:
        if out or data or first_day or last_day or batteries or as_json:
            raise InputError("--print-scenario takes only --scenario; send its output to a file with >")
        print(shipped_text(scenario), end="")
        return

    from fleetbid.runtime.settings import Settings
    from fleetbid.tables import ReadOptions
    from fleetbid_cli.arguments import parse_day
    from fleetbid_cli.simulations import load_scenarios, show_simulations
    from fleetbid_market_data.actions.files import load_dataset
    from fleetbid_studies import simulation

    days, options = (parse_day("--from", first_day), parse_day("--to", last_day)), ReadOptions.parse(read_as or ())
    scenarios = load_scenarios(scenario, batteries, options.encoding)
    if out:
        if len(scenarios) > 1:
            raise InputError("--out holds one market; give --batteries one size, or leave out --out")
        if out.resolve() in {path.resolve() for path in [Path(scenario), *(data or ())]}:
            raise InputError(f"--out is {out}, which is also an input; choose another name")
    dataset = load_dataset(data, options) if data else None
    rules, runs = Settings.load().rule_book(), []
    for one in scenarios:
        with progress_bar("Simulating") as progress:
            result = simulation.simulate(one, *days, data=dataset, seed=seed, rules=rules, progress=progress)
        runs.append(result.summary())
    if out:
        write_file(out, result.series_file())
    show_simulations(runs, dataset.warnings if dataset else (), out, as_json=as_json)
