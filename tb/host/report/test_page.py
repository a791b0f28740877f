import imagecodecs
import numpy as np

from unmura.host.report.page import Chapter, Figure, Headline, Table, render_page
from unmura.host.report.pictures import appearance, light_png
from unmura.host.report.plots import heat_map, histogram, line_plot


def test_every_text_stays_text():
    text = '"><b>{{ 7 * 6 }}'
    figure = Figure(text, light_png(np.ones((2, 2)), 1))
    table = Table(text, [[text]], [text])
    page = render_page(
        text, text, [Chapter(text, text, [Headline(text, text)], [[figure]], [table], [text])] * 2
    )
    assert "<b>" not in page and '""' not in page
    assert page.count("&lt;b&gt;{{ 7 * 6 }}") == 25


def test_light_is_shown_with_a_displays_gamma():
    picture = imagecodecs.png_decode(light_png(np.array([[0, 0.5**2.2 * 80.1, 80, 500, np.nan]]), 80))
    np.testing.assert_array_equal(picture[0].T, [[0, 128, 255, 255, 0]] * 3)
    assert appearance(np.ones((2, 3, 4)), 1).shape == (2, 3, 3)


def test_plots_of_nothing_are_still_pictures():
    nothing = np.full((1, 4), np.nan)
    for png in (
        heat_map(nothing, r"$\oops$"),
        histogram({"none": nothing}, "x"),
        line_plot([1, 2], {"zero": [0, 0]}, "x", "y", log_y=True),
    ):
        assert imagecodecs.png_decode(png).std() > 0
