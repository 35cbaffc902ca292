"""A battery's arbitrage in PyPSA. It runs in an environment of its own, because highspy and OR-Tools clash in one.

Reads the battery and hourly prices as JSON, and writes the profit and the seconds of each try to the file it is given.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pypsa


def profit_eur(battery: dict[str, float], price_eur_mwh: np.ndarray) -> float:
    stored_mwh = battery["soc"] * battery["energy_mwh"]
    network = pypsa.Network()
    network.set_snapshots(range(len(price_eur_mwh)))
    network.add("Carrier", "AC")
    network.add("Bus", "grid", carrier="AC")
    network.add("Generator", "market", bus="grid", p_nom=battery["power_mw"], p_min_pu=-1, marginal_cost=price_eur_mwh)
    network.add(
        "StorageUnit",
        "battery",
        bus="grid",
        p_nom=battery["power_mw"],
        max_hours=battery["energy_mwh"] / battery["power_mw"],
        efficiency_store=battery["charge_efficiency"],
        efficiency_dispatch=battery["discharge_efficiency"],
        marginal_cost=battery["wear_eur_mwh"],
        state_of_charge_initial=stored_mwh,
        state_of_charge_set=np.append(np.full(len(price_eur_mwh) - 1, np.nan), stored_mwh),
    )
    # Handing the model to HiGHS in memory is PyPSA's fastest way.
    network.optimize(solver_name="highs", io_api="direct", include_objective_constant=False, output_flag=False)
    schedule = network.storage_units_t
    wear_eur = battery["wear_eur_mwh"] * schedule.p_dispatch["battery"].sum()
    return float(schedule.p["battery"].to_numpy() @ price_eur_mwh - wear_eur)


if __name__ == "__main__":
    given, seconds = json.load(sys.stdin), []
    prices = np.array(given["prices"])
    for _ in range(given["tries"]):
        began = time.process_time()
        profit = profit_eur(given["battery"], prices)
        seconds.append(time.process_time() - began)
    Path(sys.argv[1]).write_text(json.dumps({"profit_eur": profit, "seconds": seconds, "version": pypsa.__version__}))
