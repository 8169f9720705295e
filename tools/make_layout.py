"""Draw the packages' layers for the architecture page: `python tools/make_layout.py`."""

import matplotlib.pyplot as plt
from make_pictures import save

# From the top down: what each band of packages is for, and the packages in the order of imports.
BANDS = {
    "What people see": "cli studies reporting plot",
    "Uses of a flight": "gym codegen design simulator analysis dispersion",
    "One mission": "results scenario",
    "Laws and equipment": "parts guidance subsystems",
    "The flight loop": "flight arrival sim",
    "Physical models": "vehicle environment",
    "Plumbing": "compiled formatting tables inputs numerics",
}


def main() -> None:
    figure, ax = plt.subplots(figsize=(10, 4), layout="constrained")
    for row, (purpose, packages) in enumerate(BANDS.items()):
        ax.text(-0.15, -row, purpose, ha="right", va="center")
        box = {"boxstyle": "round,pad=0.5", "facecolor": f"C{row}", "alpha": 0.25}
        for column, name in enumerate(packages.split()):
            ax.text(
                column + 0.5,
                -row,
                f"{name:^11}",
                ha="center",
                va="center",
                bbox=box,
                family="monospace",
            )
    ax.annotate("imports", (6.3, -6.3), (6.3, 0.2), ha="center", arrowprops={"arrowstyle": "->"})
    ax.set(xlim=(-1.4, 6.7), ylim=(-6.5, 0.5))
    ax.axis("off")
    save("layout", figure)


if __name__ == "__main__":
    main()
