"""What the learning benchmarks share."""

from pathlib import Path

from matplotlib.figure import Figure


def save(figure: Figure, name: str, y_label: str) -> None:
    """As docs/NAME.png."""
    figure.supxlabel("slot")
    figure.supylabel(y_label)
    figure.savefig(Path(__file__).parents[1] / "docs" / f"{name}.png", dpi=85)
