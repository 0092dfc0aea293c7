"""Walk a UE away from the base station, and plot each strategy's goodput against its distance.

python examples/sweep_position.py --out goodput.png
"""

import argparse

import matplotlib.pyplot as plt

from pncb.client import SimulatedCell

CELL = {
    "relay": [{"name": "r1", "position": [450, 0]}, {"name": "r2", "position": [620, 0]}],
    "ue": [{"name": "u1", "position": [500, 0]}],
}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--metres", type=float, nargs="+", default=range(500, 1201, 100))
parser.add_argument("--seconds", type=float, default=1.0, help="of air time at each point")
parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
parser.add_argument("--out", default="sweep_position.png")
args = parser.parse_args()

figure, axes = plt.subplots(layout="constrained")
for strategy in ("pnc-b", "four-slot"):
    each_way_mbps = []
    # With pncb.client.Cell in its place, the same loop drives daemons on the virtual air.
    with SimulatedCell(CELL, args.set) as cell:
        cell.strategy(strategy)
        for metres in args.metres:
            cell.move("u1", metres)
            (ue,) = cell.run(args.seconds)["ues"]  # It lets the cell settle before it counts.
            each_way_mbps.append((ue["down_bps"] + ue["up_bps"]) / 2e6)
            print(f"{strategy} at {metres:g} m: {each_way_mbps[-1]:.2f} Mbit/s via {ue['relay']}")
    axes.plot(args.metres, each_way_mbps, "o-", label=strategy)

axes.set(xlabel="UE's distance (m)", ylabel="Goodput each way (Mbit/s)", ylim=(0, None))
axes.grid(alpha=0.3)
axes.legend()
figure.savefig(args.out)
