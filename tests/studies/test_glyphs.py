"""Names that a figure's font cannot draw."""

import io

from nashmesh.report.style import figure, save


def test_a_saved_figure_warns_of_the_characters_that_it_cannot_draw(tmp_path, capsys):
    picture, (axes,) = figure(1, 1, 1)
    axes.set_axis_off()
    axes.set_title("Zürich", family="DejaVu Sans")
    save(picture, tmp_path / "latin.png")
    axes.set_title("Zürich and 大阪", family="DejaVu Sans")
    save(picture, io.StringIO())  # a browser chooses the font
    assert capsys.readouterr().err == ""

    save(picture, path := tmp_path / "kanji.png")
    assert f"warning: {path}: the font lacks '大阪'" in capsys.readouterr().err
