"""From a cold cache to an ensemble, for an SEIR model of 16 age groups, in processor seconds.

Each variant runs in a process of its own, and is set against a plain SIR model from cold.
"""

import os
import subprocess
import sys
import tempfile
import time

from timing import machine

import epilab as el

GROUPS = range(16)
VARIANTS = ("sir", "numbers", "parameters ageing", "parameters ageing noise")


def scenario(variant: str) -> el.Scenario:
    """The model, with its contacts as numbers or as parameters."""
    if variant == "sir":
        model = el.Model(["S -> I: 0.4*S*I", "I -> R: 0.2*I"], infected=["I"])
        return el.Scenario(model, {}, {"S": 0.99, "I": 0.01}, 200)
    contacts = {
        f"c{i}_{j}": round(3 / (1 + abs(i - j)) + i / 50, 3) for i in GROUPS for j in GROUPS
    }
    named = "parameters" in variant
    flows, define, start = [], {}, {"I3": 10.0}
    for i in GROUPS:
        entries = [f"c{i}_{j}" if named else contacts[f"c{i}_{j}"] for j in GROUPS]
        define[f"N{i}"] = f"S{i} + E{i} + I{i} + R{i}"
        define[f"force{i}"] = " + ".join(f"{c}*I{j}/N{j}" for j, c in enumerate(entries))
        flows += [
            f"S{i} -> E{i}: q*force{i}*S{i}",
            f"E{i} -> I{i}: k*E{i}",
            f"I{i} -> R{i}: g*I{i}",
        ]
        if "ageing" in variant and i:
            flows += [f"{x}{i - 1} -> {x}{i}: {x}{i - 1}/1825" for x in "SEIR"]
        start[f"S{i}"] = 1e5
    noise = [el.WhiteNoise({f"S{i} -> E{i}": f"0.1*q*force{i}*S{i}*E{i}/N{i}"}) for i in GROUPS]
    infected = [f"{x}{i}" for x in "EI" for i in GROUPS]
    model = el.Model(flows, define, infected, noise if "noise" in variant else [])
    params = {"q": 0.03, "k": 0.3, "g": 0.2} | (contacts if named else {})
    return el.Scenario(model, params, start, 200)


def main() -> None:
    """Time each variant in a fresh process with an empty cache."""
    print(machine())
    seconds = {}
    for variant in VARIANTS:
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"EPILAB_CACHE": cache}
            output = subprocess.check_output([sys.executable, __file__, variant], env=environment)
        build, run = map(float, output.split())
        seconds[variant] = build + run
        ratio = seconds[variant] / seconds["sir"]
        print(f"{variant}: build {build:.1f} s, simulate {run:.1f} s, {ratio:.1f} times SIR")


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        begun = time.process_time()
        built = scenario(sys.argv[1])
        between = time.process_time()
        el.simulate(built, paths=64, seed=1, progress=False)
        print(between - begun, time.process_time() - between)
