"""`make reproduce`: rerun the paper's section 5, and write its tables and figures, with its values beside ours."""

import argparse
from pathlib import Path

from . import comparison, curvature, experiments, sidd


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the evaluation data; without it, the parts that need it are skipped")
    parser.add_argument("--out", type=Path, default=Path("out/reproduce"))
    parser.add_argument("--only", default="", help="run only the sections with this in their title")
    arguments = parser.parse_args()
    data, out = arguments.data, arguments.out
    out.mkdir(parents=True, exist_ok=True)

    def with_data(experiment):
        missing = "Skipped: this needs the evaluation data. See docs/benchmarks.md.\n"
        return lambda out: experiment(out, data) if data and (data / "clean").is_dir() else missing

    sections = []
    for title, experiment in (
        ("HALM against DGT", comparison.against_dgt),
        ("HALM against a reconstruction of HWC", comparison.against_hwc),
        ("HALM-TRV against DTC", comparison.against_dtc),
        ("α and τ", experiments.sweeps),
        ("Periodic against Neumann", with_data(experiments.boundaries)),
        ("The binary circle", experiments.binary_circle),
        ("Phone photographs", with_data(sidd.colour_table)),
        ("Synthetic speckle", experiments.speckle),
        ("Real OCT", with_data(experiments.real_oct)),
        ("Gaussian curvature", curvature.against_gaussian_curvature),
    ):
        if arguments.only.lower() not in title.lower():
            continue
        sections.append(f"## {title}\n\n{experiment(out)}")
        print(sections[-1], flush=True)
    (out / "results.md").write_text("\n".join(sections), encoding="utf-8")
    print(f"The tables and figures are in {out}.")


if __name__ == "__main__":
    main()
