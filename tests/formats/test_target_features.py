"""The points of GeoJSON, KML and WKT, and a target's height and mask in every form."""

import io
import json
import zipfile

import pytest
from catalogs import targets_of

from jaxreconf import InputError


def placemark(coordinates="10.75,59.9", inside="", beside="", name="Oslo"):
    point = f"<Point>{inside}<coordinates>{coordinates}</coordinates></Point>"
    return f"<Placemark><name>{name}</name>{beside}{point}</Placemark>"


def kml(*features):
    head = '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">'
    return f"{head}<Document><name>Sites</name>{''.join(features)}</Document></kml>"


def kmz(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def point(*coordinates):
    return {"type": "Point", "coordinates": coordinates}


def feature(geometry, **properties):
    return json.dumps({"type": "Feature", "geometry": geometry, "properties": properties})


def places(scenario):
    return [(one.name, one.latitude_deg, one.longitude_deg) for one in scenario.target]


LINK = "<NetworkLink><Link><href>layers/a.kml</href></Link></NetworkLink>"


@pytest.mark.parametrize(
    "content",
    [
        kml(placemark()),
        kml(f"<Folder><name>A</name><Folder>{placemark()}</Folder></Folder>").encode("utf-16"),
        kml(placemark("\n 10.75 , 59.9 , 0\n", name="<![CDATA[ Oslo\n]]>")),
        kml(
            placemark(beside="<LookAt><latitude>1</latitude></LookAt><a:author><a:name>I</a:name></a:author>")
        ),
        kml(
            placemark(
                name="", beside='<ExtendedData><Data name="Site"><value>Oslo</value></Data></ExtendedData>'
            )
        ),
        "<k:kml xmlns:k='urn:k'>" + placemark().replace("<", "<k:").replace("<k:/", "</k:") + "</k:kml>",
        kml(placemark(beside="<description>Østlandet</description>"))
        .replace("UTF-8", "latin-1")
        .encode("latin-1"),
        kmz({"doc.kml": kml(placemark()), "files/icon.png": b"\0"}),
        kmz({"doc.kml": kml(LINK), "layers/a.kml": kml(placemark())}),
    ],
    ids=range(9),
)
def test_kml_as_people_save_it_gives_its_point(tmp_path, content):
    scenario = targets_of(tmp_path, content)
    assert (places(scenario), scenario.remarks) == ([("Oslo", 59.9, 10.75)], ())


LINE = {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}
NESTED = {"type": "GeometryCollection", "geometries": [{"type": "MultiPoint", "coordinates": [[3, 4]]}, LINE]}


@pytest.mark.parametrize(
    "content",
    [
        feature({"type": "GeometryCollection", "geometries": [point(1, 2), NESTED]}, name="a"),
        'name,wkt\na,"GEOMETRYCOLLECTION (POINT (1 2), MULTIPOINT (3 4), LINESTRING (0 0, 1 1))"',
        kml(
            "<Placemark><name>a</name><MultiGeometry><Point><coordinates>1,2</coordinates></Point>"
            "<MultiGeometry><Point><coordinates>3,4</coordinates></Point></MultiGeometry>"
            "<LineString><coordinates>0,0 1,1</coordinates></LineString></MultiGeometry></Placemark>"
        ),
    ],
    ids=["geojson", "wkt", "kml"],
)
def test_a_collection_gives_every_point_and_tells_of_the_rest(tmp_path, content):
    scenario = targets_of(tmp_path, content)
    assert places(scenario) == [("a-1", 2, 1), ("a-2", 4, 3)]
    assert "(linestring)" in scenario.remarks[0].lower()


def test_a_file_may_be_bare_wkt_or_a_feature_on_each_line(tmp_path):
    wanted = [("target-1", 2, 1), ("target-2", 4, 3), ("target-3", 6, 5)]
    assert places(targets_of(tmp_path, "POINT (1 2)\nMULTIPOINT ((3 4),\n (5 6))\n")) == wanted
    assert places(targets_of(tmp_path, "\n".join(feature(point(k, k + 1)) for k in (1, 3, 5)))) == wanted


def test_an_id_of_zero_is_a_name(tmp_path):
    content = json.dumps([{"type": "Feature", "id": k, "geometry": point(k, 2)} for k in (1, 0)])
    assert places(targets_of(tmp_path, content, select=[0])) == [("0", 2, 0)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (kml(placemark())[:-9], "is not valid XML"),
        ("<!DOCTYPE kml [<!ENTITY a 'b'>]><kml/>", "DOCTYPE"),
        ("<?xml version='1.0'?><gpx/>", "is XML, but not KML"),
        (kml(placemark("10,75,59,9")), r"placemark 1: the coordinates must be \[longitude, latitude\]"),
        (kml(LINK), r"no point in placemark 1 \(NetworkLink\)"),
        (kmz({"doc.kml": " " * (2**26 + 1)}), "unpacks to more than the limit of 64 MB"),
        (kmz({"xl/workbook.xml": "<a/>"}), "is a workbook or a zip archive"),
        (kmz({"doc.kml": kml(placemark())})[:-30], "is a workbook or a zip archive"),
        ("name,lat,lon,height_m\na,1.5,2,70000", "line 2: height_m: must be a height from -12 to 60 km"),
        ("name,lat,lon,min_elevation_deg\na,1.5,2,95", "line 2: min_elevation_deg: must be a mask"),
    ],
    ids=range(10),
)
def test_a_faulty_file_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        targets_of(tmp_path, content)


def table(headings, cells):
    return f"name;lat;lon;{headings}\na;1.5;2.5;{cells}"


DATA = '<ExtendedData><SchemaData><SimpleData name="mask">5</SimpleData></SchemaData></ExtendedData>'


@pytest.mark.parametrize(
    ("content", "height_m", "mask_deg", "remark"),
    [
        (table("height_m;min_elevation_deg", "520;5"), 520, 5, None),
        (table("Alt (km);Elevation mask [°]", "0.52;5"), 520, 5, None),
        (table("Altitude (ft MSL);el_min", "1,000;7.5"), 304.8, 7.5, None),
        (table("Höhe ü. NN;Mindestelevation", "1 200 m;5°"), 1200, 5, None),
        (table("Altitud (msnm);Elevación mínima", "-30;5"), -30, 5, None),
        (table("Z;minEl (rad)", "520;0.1"), 520, 5.729577951, None),
        (table("Elevation (m);Elevation (deg)", "50;5"), 50, 5, None),
        (table("elevation;mask", "50;5"), 50, 5, None),
        (table("Geländehöhe;elevmask", "520;5"), 520, 5, None),
        (table("altkm;treeheight", "0.52;9"), 520, 0, "'treeheight' is not read"),
        (table("elev", "520"), 520, 0, None),
        (table("elevation", "10°"), 0, 10, None),
        (table("alt;mask", ";"), 0, 0, None),
        ("name;lat;lon;Höhe\na;1,5;2,5;1.200", 1200, 0, None),
        ('name,lat,min,lon,min,alt\na,1,30,2,30,"1,540"', 1540, 0, None),
        (feature(point(2.5, 1.5, 20), elevation=20), 20, 0, None),
        ("name;lat;lon;alt (m)\na;1;2;1.540", 0, 0, "is not read"),
        ("name,lat,lon,height\n,deg,deg,ft\na,1.5,2.5,1000", 304.8, 0, None),
        ("Name,Position,,Height\n,lat,lon\na,1.5,2.5,520", 520, 0, None),
        ("name,gs_lat,gs_lon,gs_alt\na,1.5,2.5,520", 520, 0, None),
        ('name,lat_lon\na,"1.5, 2.5, 520"', 520, 0, None),
        ("name,wkt,mask\na,POINT Z (2.5 1.5 520),5", 520, 5, None),
        (feature(point(2.5, 1.5, 520), minElevation=5), 520, 5, None),
        (feature(point(2.5, 1.5, 0), altitude_km=0.52), 520, 0, None),
        (kml(placemark("2.5,1.5,520", "<altitudeMode>absolute</altitudeMode>", DATA)), 520, 5, None),
        (kml(placemark("2.5,1.5,520")), 520, 0, None),
        (table("elevation", "10"), 10, 0, "may be a mask; name it height_m or min_elevation_deg"),
        (table("alt;elevation", "520;10"), 520, 0, "'elevation' is not read"),
        (table("alt", "0.52"), 0.52, 0, "'alt' is taken as metres"),
        (table("alt", "Christiania"), 0, 0, "'alt' is not read where it is not plainly a height"),
        (table("altitude_km", "550"), 0, 0, "'altitude_km' is not read"),
        (table("height", "-9999"), 0, 0, "'height' is not read"),
        (table("mask", "255"), 0, 0, "'mask' is not read where it is not plainly a mask"),
        (table("tower height;name_alt", "30;b"), 0, 0, "'tower height' is not read"),
        (table("max_elevation", "80"), 0, 0, "'max_elevation' is not read"),
        (table("min_elevation;max_elevation", "5;90"), 0, 5, "'max_elevation' is not read"),
        (table("X;Y;Z", "6369.9;278.1;165.8"), 0, 0, "'Z' is not read"),
        (feature(point(2.5, 1.5, 100), height_m=520), 520, 0, "disagree"),
        (
            kml(placemark("2.5,1.5,9", "<altitudeMode>relativeToGround</altitudeMode>")),
            0,
            0,
            "relativeToGround",
        ),
        ("name,lat,lon,alt,mask\na,40,10,100,5", 100, 5, "not as decimal commas"),
    ],
)
def test_a_height_and_a_mask_are_read_or_warned_of(tmp_path, content, height_m, mask_deg, remark):
    scenario = targets_of(tmp_path, content)
    assert [(one.height_m, one.min_elevation_deg) for one in scenario.target] == [(height_m, mask_deg)]
    assert {remark in one for one in scenario.remarks} == ({True} if remark else set())
