"""Real treated plates: is the treatment found?

python -m benchmarks.experiments
"""

from pathlib import Path

import t2cd_bayes as t2cd
from benchmarks.common import shared
from t2cd_bayes.preparation.timeline import find_timelines

# Each file's hour of treatment, as its source gives it.
TREATED_AT = {
    "experiments/screen_250921.csv": 64.2,
    "real/screen_250925_RbA.csv": 70.7,
    "experiments/screen_251001.csv": 71.5,
    "experiments/screen_251005.csv": 64.1,
    **{f"experiments/compounds_{number}.txt": 24.6 for number in (1, 3, 5, 7)},
    "real/screen_240304_RbA.csv": 65.7,
    "real/screen_250917_RbA.csv": 47.1,
    "real/screen_251111_RbA.csv": 63.2,
    "real/ECIS_200722_MFT_1_RbA.csv": 48.0,
    "real/ECIS_200728_MFT_1_RbA.csv": 48.0,
    "experiments/cellzscope_200907.txt": 48.0,
    "experiments/solvent_only.csv": 24.8,
    "experiments/doses.csv": 49.5,
}


def main() -> None:
    for name, hour in TREATED_AT.items():
        (found,) = find_timelines(t2cd.read(shared(name))).values()
        print(f"{Path(name).name}: {found.treatment:.1f} h against {hour}. {found.doubt}")


if __name__ == "__main__":
    main()
