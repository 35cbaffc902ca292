import numpy as np

from tests.builders import fleetbid


def test_500_unlike_batteries_trade_the_week_of_the_long_sunday_and_deliver_all(real_data, tmp_path):
    random = np.random.default_rng(1)
    rows = [
        f"b{n},{kw:.1f},{kw * hours:.1f},{charge:.3f},{discharge:.3f},{wear:.1f},{soc:.2f}"
        for n, (kw, hours, charge, discharge, wear, soc) in enumerate(
            random.uniform([5, 1, 0.9, 0.9, 5, 0.1], [100, 4, 0.97, 0.97, 25, 0.9], (500, 6))
        )
    ]
    header = "id,power_kw,energy_kwh,charge_efficiency,discharge_efficiency,wear_eur_mwh,soc"
    (fleet := tmp_path / "fleet.csv").write_text("\n".join([header, *rows]))
    week = fleetbid(
        *("replay", "--fleet", fleet, "--data", real_data / "market", "--from", "2025-10-20", "--to", "2025-10-26"),
        *("--markets", "day-ahead,fcr,afrr", "--capacity-only", "--json"),
    ).json()
    assert (week["undelivered_mwh"], week["warnings"]) == (0, [])
    assert min(week["revenue_eur"].values()) > 0
    assert week["profit_eur"] > 0
