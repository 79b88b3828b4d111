import json

from hsicd_jax.cli import info

EXTRA = "wavelength = {400, 500, 600, 700, 800}\nbbl = {0,1,1,1,1}\ndata ignore value = -1"


def test_json(cube, write_envi, capsys):
    cube[..., 3] = cube[0, 0] = -1
    info.main([str(write_envi(cube, order=1, extra=EXTRA)), "--json"])
    assert json.loads(capsys.readouterr().out) == {
        "rows": 12,
        "cols": 9,
        "bands": 5,
        "dtype": "int16",
        "nodata": -1,
        "bad_bands": [1, 4],
        "wavelengths": [400, 500, 600, 700, 800],
        "crs": None,
        "transform": None,
        "format": "ENVI",
        "band_names": None,
        "not_spectra": [],
        "scale": 1,
        "offset": 0,
        "undeclared_nodata": [],
        "quality": [],
        "turned": [],
    }


def test_text(cube, write_raster, capsys):
    info.main([str(write_raster(cube))])
    facts = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert (facts["crs"], facts["bands"], facts["nodata"]) == ("EPSG:32633", "5", "none")
