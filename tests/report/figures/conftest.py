import pytest

from spats_cli.report.figures.canvas import Canvas


@pytest.fixture
def written(monkeypatch):
    """Each text that is drawn, with the place where it was last drawn."""
    places, draw = {}, Canvas.text

    def text(canvas, x, y, words, *arguments, **keys):
        places[words] = x, y + canvas.top
        draw(canvas, x, y, words, *arguments, **keys)

    monkeypatch.setattr(Canvas, "text", text)
    return places
