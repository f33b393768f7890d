"""Labels in a script that matplotlib's font lacks, with fonts that are made here."""

import matplotlib
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.t2CharStringPen import T2CharStringPen
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

from jaxhbf import study
from jaxhbf.study.plots import fonts, style

LABEL = "数字"


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The folder of a machine's fonts, none of which matplotlib has listed yet."""
    manager = font_manager.fontManager
    own = [font for font in manager.ttflist if font.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(file) for file in tmp_path.glob("*.?tf")])
    (tmp_path / "damaged.ttf").write_bytes(b"no font")
    fonts._fallbacks.cache_clear()
    yield tmp_path
    fonts._fallbacks.cache_clear()


def make_font(file):
    truetype, names = file.suffix == ".ttf", [".notdef", "mark"]
    pen = TTGlyphPen(None) if truetype else T2CharStringPen(1000, None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 800))
    pen.lineTo((800, 0))
    pen.closePath()
    builder = FontBuilder(1000, isTTF=truetype)
    builder.setupGlyphOrder(names)
    builder.setupCharacterMap(dict.fromkeys(map(ord, LABEL), "mark"))
    if truetype:
        builder.setupGlyf(dict.fromkeys(names, pen.glyph()))
    else:
        builder.setupCFF(file.stem, {}, dict.fromkeys(names, pen.getCharString()), {})
    builder.setupHorizontalMetrics(dict.fromkeys(names, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": file.stem, "styleName": "Regular", "psName": file.stem})
    builder.setupOS2()
    builder.setupPost()
    builder.save(file)


@pytest.mark.parametrize(("name", "embedded"), [("Quadratic.ttf", b"/CIDFontType2"), ("Cubic.otf", b"/Type3")])
def test_an_installed_font_draws_what_the_usual_one_lacks(installed, name, embedded):
    make_font(installed / name)
    ax = style.axes(None)
    style.legend(ax, ax.plot([0, 1]), [f"{LABEL} é"])
    ax.figure.savefig(installed / "own.png")  # matplotlib warns of a missing glyph, and warnings are errors.
    ax.set_title(LABEL)
    study.save_figure(ax, installed / "plot")
    pdf = (installed / "plot.pdf").read_bytes()
    assert name[:-4].encode() in pdf and embedded in pdf


@pytest.mark.slow
def test_without_a_font_all_of_a_studys_plots_give_one_warning(installed):
    scenario = study.Scenario(
        schemes=[{"architecture": "digital", "label": LABEL}], antennas=6, subcarriers=4, trials=2
    )
    results = study.run(scenario, progress=False)
    with pytest.warns(UserWarning, match="No installed font has the characters '字数'.*Install a font") as caught:
        study.save_plots(results, installed)
    assert len(caught) == 1 and (installed / "power.pdf").exists()
