"""The figures under the plots."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget

from napari_graylevel.core.histogram import Histogram
from napari_graylevel.viewer.histogram.measure import Trace
from napari_graylevel.viewer.shell.parts import figure
from napari_graylevel.viewer.shell.plots import CHANNEL_COLOURS

# Each statistic's label, and the Histogram attribute that it shows.
STATISTICS = {
    "Pixels": "total",
    "Min": "min",
    "Max": "max",
    "Entropy": "entropy",
    "Mean": "mean",
    "SD": "std",
    "Median": "median",
    "Mode": "mode",
}
COLUMNS = 4


class Statistics(QWidget):
    """Eight figures, with a line for each colour channel."""

    def __init__(self) -> None:
        super().__init__()
        grid = QGridLayout(self)
        grid.setContentsMargins(2, 0, 2, 0)
        grid.setSpacing(2)
        self.cells = {name: QLabel() for name in STATISTICS}
        for index, cell in enumerate(self.cells.values()):
            cell.setTextFormat(Qt.TextFormat.RichText)
            cell.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            cell.setMinimumWidth(30)
            grid.addWidget(cell, index // COLUMNS, index % COLUMNS, Qt.AlignmentFlag.AlignTop)
        self.cells["SD"].setToolTip("The population standard deviation.")
        self.cells["Entropy"].setToolTip("In bits.")

    def show_trace(self, trace: Trace | None) -> None:
        for name, cell in self.cells.items():
            values = [_text(histogram, STATISTICS[name]) for histogram in trace.histograms] if trace else ["–"]
            if len(set(values)) > 1:
                values = [
                    f'<span style="color: {colour}">{value}</span>'
                    for colour, value in zip(CHANNEL_COLOURS, values, strict=True)
                ]
                cell.setText(f"{name}<br>{' '.join(values)}")
            else:
                cell.setText(f"{name}{'<br>' if trace and len(values) > 1 else ' '}<b>{values[0]}</b>")


def _text(histogram: Histogram, attribute: str) -> str:
    value = getattr(histogram, attribute)
    return f"{value:,}" if attribute == "total" else figure(value, 3 if attribute == "entropy" else 4)
