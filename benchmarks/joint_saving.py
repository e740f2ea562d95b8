"""What joint design saves on the Midwest panel, and its simulated years beside the record."""

import agriscale
from benchmarks.common import Targets

JOB = "jobs/midwest.toml"
COMMON = ["portfolio.design=joint", "contract.frontier=[]", "validation.resamples=0"]
DESIGNS = {
    "defaults": ["portfolio.simulated_years=50000"],
    "no cap": ["contract.max_premium=inf", "bootstrap.replicates=0"],
    "lp": ["contract.method=lp"],
}


def main():
    targets = Targets()
    for name, overrides in DESIGNS.items():
        result = agriscale.run(agriscale.load_job(JOB, [*COMMON, *overrides]))
        summary, figures = result.summary, result.summary["portfolio"]
        print(
            f"{name}: {figures['solved']}, gap {figures['gap']:.1e}, {figures['rounds']} rounds; "
            f"diversification {figures['diversification_benefit']:.1%}"
        )
        for sample, saving in figures["joint_saving"].items():
            shares = (
                f"{part} {saving[part] / saving[f'separate_{part}']:.2%}"
                for part in ("capital", "premium", "net_risk")
            )
            print(f"  saved {sample}: {', '.join(shares)}")
        separate = figures["joint_saving"]["held_out"]["separate_cvar_reduction"]
        joint = summary["validation"]["cvar_reduction"]
        print(f"  held-out reduction {joint:.1%}, separate {separate:.1%}")
        unsettled = summary["bootstrap"].get("not_converged", 0) + (not figures["converged"])
        targets.at_most(f"{name}, designs that did not converge", unsettled, 0)
        if simulated := figures.get("simulated"):
            print(
                f"  record: capital {figures['capital']:.4g}, mean {figures['expected_payout']:.4g}"
            )
            print(f"  simulated: {simulated}\n{result.tables['return_periods'].to_string()}")
            targets.at_least("agrees with the record", simulated["agrees_with_history"], 1)
    targets.finish()


if __name__ == "__main__":
    main()
