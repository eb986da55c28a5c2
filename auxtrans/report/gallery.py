"""Drawing the page's figures at a journal's widths. They never pass through pyplot."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..data import as_path, write_atomically
from ..display import plots
from ..errors import AuxTransWarning, StorageError, warn
from .markup import Html, caption_of, note, tag

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The widths of one column and of a whole page, as most journals have them: 85 and 175 mm.
ONE_COLUMN = 85 / 25.4
WHOLE_PAGE = 175 / 25.4
_DOTS_PER_INCH = 300
_DOTS_PER_INCH_IN_FILES = 600
_STYLE = {"font.size": 8, "axes.titlesize": 8, "lines.linewidth": 1.2, "pdf.fonttype": 42}


def on_axes(draw: Callable[[Axes], object]) -> Callable[[Figure], object]:
    """Give a plot one pair of axes in an empty figure."""

    def draw_figure(figure: Figure) -> None:
        ax = figure.subplots()
        ax.spines[["top", "right"]].set_visible(False)
        draw(ax)
        plots.heighten_for_names(ax)

    return draw_figure


def _as_bytes(figure: Figure, kind: str, dots_per_inch: int) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=dots_per_inch)
    return stream.getvalue()


class Gallery:
    """Draws figures as ``figures=`` says: for the page, for a folder too, or not at all."""

    def __init__(self, figures: Any) -> None:
        self._is_wanted = figures is not False
        self._folder = None if isinstance(figures, bool) else as_path(figures)
        self._files: dict[str, bytes] = {}
        self._count = 0
        self._has_warned = False

    def _without_matplotlib(self) -> Html:
        if self._has_warned:
            return Html()
        self._has_warned = True
        warn(
            "The report has no plots, because matplotlib is not installed. Run `pip install "
            "matplotlib`, or install auxtrans with its 'plot' extra, and write it again.",
            AuxTransWarning,
        )
        return note("There are no plots, because matplotlib was not installed.")

    def figure(
        self,
        title: str,
        description: str,
        draw: Callable[[Figure], object],
        size: tuple[float, float] = (ONE_COLUMN, ONE_COLUMN),
    ) -> Html:
        """Draw on an empty figure of a ``size`` in inches, and write it as an image."""
        if not self._is_wanted:
            return Html()
        try:
            from matplotlib import rc_context
            from matplotlib.figure import Figure
        except ImportError:
            return self._without_matplotlib()
        self._count += 1
        with rc_context(_STYLE):
            figure = Figure(size, layout="constrained")
            draw(figure)
            png = _as_bytes(figure, "png", _DOTS_PER_INCH)
            if self._folder is not None:
                self._files[f"figure{self._count}.pdf"] = _as_bytes(figure, "pdf", _DOTS_PER_INCH)
                self._files[f"figure{self._count}.png"] = _as_bytes(
                    figure, "png", _DOTS_PER_INCH_IN_FILES
                )
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        # A word processor takes the width in pixels, of which an inch has 96.
        image = tag("img", src=source, alt=f"{title}. {description}", width=f"{96 * size[0]:.0f}")
        caption = caption_of("Figure", "figcaption", f"{title}. {description}")
        return tag("figure", image, caption, class_="wide" if size[0] > ONE_COLUMN else "narrow")

    def write_files(self) -> None:
        """Write the figures to their folder, if one was given."""
        if self._folder is None:
            return
        try:
            self._folder.mkdir(exist_ok=True)
        except OSError as error:
            raise StorageError(
                f"Could not make the folder {self._folder} for the figures: {error.strerror}. "
                "Check the path."
            ) from error
        for name, content in self._files.items():
            write_atomically(self._folder / name, content)
