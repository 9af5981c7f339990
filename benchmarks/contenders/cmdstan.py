"""The model in CmdStan, with its defaults. `CMDSTAN` names its folder, and compiling counts."""

import json
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from shapes import matrices


def prepare(table, ar1):
    folder = Path(os.environ["CREDITBAYES_CACHE"])
    program = folder / "model"
    if not program.exists():
        shutil.copy(Path(__file__).with_name("model.stan"), folder)
        subprocess.run(
            ["make", program], cwd=os.environ["CMDSTAN"], check=True, capture_output=True
        )
    defaults, obligors = matrices(table)
    data = {"T": len(defaults), "B": defaults.shape[1], "ar1": int(ar1)}
    data |= {"defaults": defaults.ravel().tolist(), "obligors": obligors.ravel().tolist()}
    (folder / "data.json").write_text(json.dumps(data))

    def chain(seed, number):
        # Stan's default range of starting points often gives Phi(...) = 1, and no start.
        words = f"sample id={number} init=0.5 random seed={seed}"
        words += f" data file=data.json output file={number}.csv"
        subprocess.run([program, *words.split()], cwd=folder, check=True, capture_output=True)
        return pd.read_csv(folder / f"{number}.csv", comment="#")

    def run(seed):
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            chains = list(pool.map(chain, [seed] * 4, range(1, 5)))
        draws = np.array([draws.filter(regex=r"^(rho|pd|factor|theta)\b") for draws in chains])
        return [draws], int(sum(draws["divergent__"].sum() for draws in chains))

    return run
