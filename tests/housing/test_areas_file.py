import json

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.areas_file import read_shapes
from gpenkf_nb.housing.index_areas import areas_of_shapes

WEST, EAST = (shapely.box(x, 170_000, x + 1000, 171_000) for x in (470_000, 471_000))
# Ten metres from an edge, so that a wrong datum, which is off by a hundred, shows.
PLACES = np.array([[470_010, 170_990], [470_990, 170_010], [471_010, 170_500], [472_010, 170_500]])


def moved(shape, crs):
    transformer = pyproj.Transformer.from_crs(27700, crs, always_xy=True)
    return shapely.transform(shape, transformer.transform, interleaved=False)


def geojson(path, features, crs=4326, encoding="utf-8"):
    rows = [
        {"type": "Feature", "properties": facts, "geometry": moved(shape, crs).__geo_interface__}
        for shape, facts in features
    ]
    text = json.dumps({"type": "FeatureCollection", "features": rows}, ensure_ascii=False)
    path.write_bytes(text.encode(encoding))
    return path


def geopackage(path, shapes, crs, layer="areas"):
    names = np.array(["west", "east"][: len(shapes)], object)
    geometry = shapely.to_wkb([moved(shape, crs) for shape in shapes])
    options = {"layer": layer, "crs": f"EPSG:{crs}", "geometry_type": "Polygon"}
    pyogrio.raw.write(path, geometry, [names], ["name"], **options)
    return path


def members(path, **options):
    areas = areas_of_shapes(read_shapes(path, **options), PLACES)
    labels = enumerate(zip(areas.codes, areas.names, strict=True))
    return {label: areas.places[areas.numbers == number].tolist() for number, label in labels}


@pytest.mark.parametrize("crs", [27700, 4326, 4258, 3857, 32630, 3035])
def test_a_geopackage_holds_the_same_places_in_any_coordinate_system(tmp_path, crs):
    path = geopackage(tmp_path / "areas.gpkg", [WEST, EAST], crs)
    assert members(path) == {("west", "west"): [0, 1], ("east", "east"): [2]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("crs", [4326, 27700])
def test_geojson_is_read_however_it_was_saved(tmp_path, encoding, crs):
    path = geojson(tmp_path / "a.json", [(WEST, {"name": "Ynys Môn"})], crs, encoding)
    assert members(path) == {("Ynys Môn", "Ynys Môn"): [0, 1]}
    assert bool(read_shapes(path).notes) == (crs == 27700)


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        (lambda n: {"FID": n, "WD24CD": f"E{n}", "WD24NM": f"Ward {n}"}, ("E1", "Ward 1")),
        (lambda n: {"LAD24CD": "E9", "LAD24NM": "All", "WD24CD": f"E{n}"}, ("E1", "E1")),
        (lambda n: {"LAD24CD": "E9", "name": f"Ward {n}"}, ("Ward 1", "Ward 1")),
        (lambda n: {"code": f"E{n}", "name": " A\n" if n == 1 else None}, ("E1", "A")),
        (lambda n: {"fill": f"#a{n}", "patch": f"Patch {n}"}, ("Patch 1", "Patch 1")),
        (lambda n: {}, ("1", "1")),
    ],
)
def test_codes_and_names_come_from_the_columns_that_tell_areas_apart(tmp_path, facts, expected):
    path = geojson(tmp_path / "a.geojson", [(WEST, facts(1)), (EAST, facts(2))])
    assert next(iter(members(path))) == expected


def test_features_with_one_code_are_one_area_and_areas_may_overlap(tmp_path):
    features = [(WEST, {"team": "a"}), (EAST, {"team": "a"}), (WEST | EAST, {"team": "b"})]
    found = members(geojson(tmp_path / "a.geojson", features), code_column="TEAM")
    assert found == {("a", "a"): [0, 1, 2], ("b", "b"): [0, 1, 2]}


def test_holes_are_outside_and_crossed_outlines_are_mended_and_points_are_counted(tmp_path):
    holed = WEST.buffer(100) - shapely.Point(PLACES[0]).buffer(5)
    bow = shapely.Polygon([(471e3, 170e3), (472.1e3, 171e3), (472.1e3, 170e3), (471e3, 171e3)])
    path = geojson(tmp_path / "a.geojson", [(holed, {}), (WEST.centroid, {}), (bow, {})])
    assert members(path) == {("1", "1"): [1, 2], ("3", "3"): [2, 3]}
    assert "Left out 1 " in read_shapes(path).notes[0]


def test_one_of_several_layers_must_be_named(tmp_path):
    path = geopackage(tmp_path / "a.gpkg", [WEST, EAST], 27700, "wards")
    geopackage(path, [EAST], 27700, "parishes")
    with pytest.raises(InputError, match=r"--layer: wards, parishes"):
        read_shapes(path)
    assert members(path, layer="parishes") == {("west", "west"): [2]}


def test_unusable_files_are_refused_with_the_cause(tmp_path):
    good = geojson(tmp_path / "good.geojson", [(WEST, {"name": "a"})])
    (tmp_path / "cut.geojson").write_bytes(good.read_bytes()[:90])
    (tmp_path / "empty.gpkg").touch()
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    geojson(tmp_path / "line.geojson", [(WEST.boundary, {})])
    geojson(tmp_path / "mercator.geojson", [(WEST, {})], 3857)
    causes = {"absent.gpkg": "no file", "cut.geojson": "damaged", "empty.gpkg": "damaged"}
    causes |= {"table.csv": "no polygon", "line.geojson": "no polygon"}
    for name, cause in (causes | {"mercator.geojson": "neither degrees nor"}).items():
        with pytest.raises(InputError, match=cause):
            read_shapes(tmp_path / name)
    with pytest.raises(InputError, match=r"no column 'ward'\. It has: name"):
        read_shapes(good, name_column="ward")


def test_a_feature_with_a_misspelt_type_is_not_lost_in_silence(tmp_path):
    path = geojson(tmp_path / "a.geojson", [(WEST, {"name": "west"}), (EAST, {"name": "east"})])
    assert not read_shapes(path).notes
    path.write_text(path.read_text().replace('"Feature"', '"FEATURE"', 1))
    shapes = read_shapes(path)
    assert shapes.names == ["east"]
    assert "Left out 1 of the features" in shapes.notes[0]
