"""Wherever a table puts a sign, a fraction or a whole point, it is understood or refused."""

import random

import pytest
from catalogs import constellation_of, saved, targets_of, tle

from jaxreconf import InputError

SOUTH_WEST, SOUTH_EAST, NORTH_WEST, NORTH_EAST = (
    (north * 12.75, east * 77.5) for north in (-1, 1) for east in (-1, 1)
)
READ = {
    SOUTH_WEST: [
        # Sides in columns of their own.
        "name,lat,a,lon,b\nP,12.75,S,77.5,W",
        "name,lat,,lon\nP,12.75,S,77.5,W",
        "name,a,lat,b,lon\nP,S,12.75,W,77.5",
        "name,lat,lon,a,b\nP,12.75,77.5,S,W",
        "name,lat,dir,lon,dir\nP,12.75,south,77.5,west",
        "name,lat,N/S,lon,dir\nP,12.75,S,77.5,W",
        "name,lat,lon,Hemisphere\nP,12.75,77.5,SW",
        "name,lat,lon,hemispheres\nP,12.75,77.5,South-West",
        "name,lat,H,lon,H\nP,12.75,S,77.5,W",
        "name,lat,zone,lon,zone\nP,12.75,S,77.5,W",
        "name,lat,lon,note,lat flag,lon flag\nP,12.75,77.5,,S,W",
        'name,"Lat (N/S, S negative)","Lon (E/W, +W)"\nP,-12.75,77.5',
        "name,lat,Lat N/S,lon,Lon E/W\nP,12.75,S,77.5,W",
        "name,GPSLatitude,GPSLatitudeRef,GPSLongitude,GPSLongitudeRef\nP,12.75,South,77.5,West",
        "name,gs_lat,gs_lon,gs_lat_dir,gs_lon_dir\nP,12.75,77.5,S,W",
        "name,sign,lat,sign,lon\nP,-,12.75,-,77.5",
        "name,lat,+/-,lon,+/-\nP,12.75,-,77.5,-",
        "name,lat,lon,lat_sign,lon_sign\nP,12.75,77.5,-1,-1",
        "name,lat,N/S,lon,E/W\nP,-12.75,S,-77.5,W",
        # Other languages.
        "nombre;latitud;N/S;longitud;E/O\nP;12,75;S;77,5;O",
        "nome;latitude;N/S;longitude;L/O\nP;12,75;Sul;77,5;O",
        "nom;latitude;hémisphère;longitude;hémisphère\nP;12,75;Sud;77,5;Ouest",
        "nome;latitudine;longitudine\nP;12°45' Sud;77°30' Ovest",
        "nombre;latitud;longitud\nP;12° 45' S;77° 30' O",
        "Ort;Breite;Länge\nP;12,75° Süd;77,5° West",
        "Ort;Breite;Länge\nP;12,75° s. Br.;77,5° w. L.",
        "Ort;Breite;Länge\nP;12 Grad 45 Minuten südlich;77 Grad 30 Minuten westlich",
        "nombre;Latitud sur;Longitud oeste\nP;12,75;77,5",
        "nombre;Latitud (°S);Longitud (°O)\nP;12,75;77,5",
        "nom;Latitude Sud;Longitude Ouest\nP;12,75;77,5",
        "Ort;südl. Breite;westl. Länge\nP;12,75;77,5",
        "Ort;Südbreite;Westlänge\nP;12,75;77,5",
        "nom;Latitude (sud négatif);Longitude (ouest positif)\nP;-12,75;77,5",
        "name,Lat (S < 0),Lon (- = W)\nP,-12.75,-77.5",
        "name,Lat N,Lat S,Lon E,Lon W\nP,,12.75,,77.5",
        # Minutes and seconds in columns of their own.
        "Name,Latitude,,,Longitude,,,Height\nP,12,45,S,77,30,W,0",
        "Name,Latitude,,,,Longitude,,,\nP,12,45,0,S,77,30,0,W",
        "Name,Latitude,,,Longitude,,\nP,S,12,45,W,77,30",
        "Name,Latitude,Unnamed: 2,Longitude,Unnamed: 4\nP,-12.0,45.0,-77.0,30.0",
        "Name,Latitude,Latitude,Latitude,Longitude,Longitude,Longitude\nP,12,45,S,77,30,W",
        "Name,Latitude,,Longitude,\n,deg,min,deg,min\nP,-12,45,-77,30",
        'Name,Latitude,,,,Longitude,,,\n,°,\',"""",N/S,°,\',"""",E/W\nP,12,44,59.999999,S,77,30,,W',
        ",Latitude,,,Longitude,,\nName,N/S,D,M,E/W,D,M\nP,S,12,45,W,77,30",
        "Nombre;Latitud;;;Longitud;;\n;Grados;Minutos;Segundos;Grados;Minutos;Segundos\nP;-12;45;0;-77;30;0",
        "name,LatD,LatM,LatS,NS,LonD,LonM,LonS,EW\nP,12,45,0,S,77,30,0,W",
        "name,latd,latm,lats,latNS,longd,longm,longs,longEW\nP,12,45,0,S,77,30,0,W",
        "name,LATDEG,LATMIN,LONDEG,LONMIN,max_wind\nP,-12,45,-77,30,9",
        "name,lat_deg,lon_deg,lat_min,lon_min\nP,-12,-77,-45,-30",
        "name,lat,min,lon,min\nP,12 S,45,77 W,30",
        "Ort;Breite;Minuten;Sekunden;N/S;Länge;Minuten;Sekunden;O/W\nP;12;45;0;S;77;30;0;W",
        "name,lat,lon\n,deg S,deg W\nP,12.75,77.5",
        ",South,West\nname,lat,lon\nP,12.75,77.5",
        "name,lat,lat_min,lon,lon_min\nP,-12 deg,45 min,-7.7E+01,3.0E+01",
        "Name,Latitude,,Longitude,\nP,12°,45' S,77°,30' W",
        # Other units.
        "name,lat (ddmm.mm),N/S,lon (dddmm.mm),E/W\nP,1245.00,S,07730.00,W",
        "name,nmea_lat,nmea_lon\nP,-1245.0,-7730.0",
        "name,lat,lon\nP,124500S,0773000W",
        "name,lat (DDMMSS),lon (DDDMMSS)\nP,-124500,-773000",
        "name,lat (rad),lon (rad)\nP,-0.22252947963,-1.35263017030",
        "name,lat,lon\n,gon,gon\nP,-14.166666667,-86.111111111",
        "name,lat,lon\nP,-12°.75,-77°.5",
        # Both in one cell.
        'name,coordinates\nP,"-12.75, -77.5"',
        "name;Koordinaten\nP;-12,75 -77,5",
        "name;lat/lon\nP;-12,75/-77,5",
        'name,"lon, lat"\nP,"[-77.5, -12.75]"',
        "name;latlng\nP;(-12.75,-77.5)",
        'name,position\nP,"12°45\'00.0""S 77°30\'00.0""W"',
        "name,location\nP,W 77 30 S 12 45",
        'name,GPS\nP,"Lon: -77.5, Lat: -12.75"',
        "nombre;coordenadas\nP;12°45'S, 77°30'O",
        "Sites\n\nname,geometry\nP,POINT (-77.5 -12.75)",
        "name;shape_text\nP;point(-77,5 -12,75)",
        "name,geom\nP,SRID=4326;POINT(-77.5 -12.75)",
        "WKT,name\nMULTIPOINT ((-77.5 -12.75)),P",
        "WKT,name\nPOINT M (-77.5 -12.75 9),P",
        "WKT;name;mask\nPOINT (-77.5 -12.75);P;0,0\nTotal",
        "Details\t\tMore\nWKT\tname\nPOINT (-77.5 -12.75)\tP",
        "name;lat,lon\nP;-12.75,-77.5",
        'name,whereabouts\nP,"-12.75, -77.5"',
        # Twice over.
        "WKT,name,lat,lon\nPOINT (-77.5 -12.75),P,-12.75,282.5",
        "X,Y,name,lat,lon\n-77.5,-12.75,P,-12.8,-77.5",
        "name,lat,lon,Lat (DMS),Lon (DMS)\nP,-12.75,-77.5,12°45'00 S,77°30'00 W",
        "name,lat,lon,lat_deg,lat_min,NS,lon_deg,lon_min,EW\nP,-12.75,-77.5,12,45,S,77,30,W",
        'name,lat,lon,coordinates\nP,-12.75,-77.5,"-77.5, -12.75"',
        "WKT,name,lat,lon\nPOINT (-77.5 -12.75),P,,",
        # Beside what is no second spelling.
        "name,X,Y,lat,lon\nP,228583.1,8589214.5,-12.75,-77.5",
        "name,x,y,lat,lon\nP,3,4,-12.75,-77.5",
        "WKT,name,lat,lon\nPOINT (228583.1 8589214.5),P,-12.75,-77.5",
        'WKT,name,lat,lon\n"POLYGON ((0 0, 1 1, 1 0, 0 0))",P,-12.75,-77.5',
        "name,location,lat,lon\nP,On the coast,-12.75,-77.5",
        "name,position,lat,lon\nP,3/14,-12.75,-77.5",
    ],
    SOUTH_EAST: [
        "name,lat,x1,lon,x2\nP,12.75,S,77.5,E",
        "Ort;Breite;Länge\nP;12,75 S;77,5 O",
        "name,lat,N/S,lon,O/W\nP,12.75,S,77.5,O",
        "name,lat,lon\nP,12.75 Süd,77.5 Ost",
        "nome;latitude;longitude\nP;12,75 S;77,5 L",
        "nome;Latitude sul;Longitude leste\nP;12,75;77,5",
        "name;latitud;longitud\nP;12,75 S;77,5 Ö",
        "name,lat,dir,lon\nP,12.75,S,77.5",
    ],
    NORTH_WEST: ["name,lat,lon,sign\nP,12.75,77.5,-", "name,lat,lon\nP,12.75 Norte,77.5 O\nQ,1 N,2 E"],
    NORTH_EAST: [
        "name,lon,lat,band\nP,77.5,12.75,S",
        "name,lon,lat,rf\nP,77.5,12.75,S\nQ,1.5,2.5,X",
        "name,lat,lon,region\nP,12.75,77.5,W",
        "name,lat,lon,band,region\nP,12.75,77.5,S,W",
        "name,lat,UTM zone,lon\nP,12.75,S,77.5",
        "name,lat,lon,side\nP,12.75,77.5,W\nQ,1.5,-2.5,E",
        "name,lat,lon,S,X\nP,12.75,77.5,S,X",
        "name,code,lat,remark,lon\nP,-,12.75,-,77.5",
        "name,lat,,lon\nP,12.75,3,77.5",
        "name,lat,lon,min,max\nP,12.75,77.5,3,9",
        "name,lat,lon,north,south,east,west\nP,12.75,77.5,13,12,78,77",
        ",name,lat,lon\n0,P,12.75,77.5",
        "name,lat,lon,S/N,lat_band\nP,12.75,77.5,A113,S",
        "Bands: S + X\nname,lat,lon\nP,\uff11\uff12.75,77.5",
        "name,lat,lon,Länge (m)\nP,12.75,77.5,30",
        "name,lat,side,lon\nP,12.75,L,77.5\nQ,1.5,R,-2.5",
        "Band,S\nname,lat,lon\nP,12.75,77.5",
    ],
}


@pytest.mark.parametrize(("content", "place"), [(one, place) for place, own in READ.items() for one in own])
def test_a_point_is_where_its_table_says(tmp_path, content, place):
    first = targets_of(tmp_path, content).target[0]
    assert (first.latitude_deg, first.longitude_deg) == pytest.approx(place, abs=1e-8)
    assert first.name == "P"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            "name,lon,lat,rf\nP,77.5,12.75,S",
            "'rf' holds S, which may be an angle's side; if it is, head it N/S",
        ),
        ("name,lat,band,lon,region\nP,12.75,S,77.5,W", "'band' holds S"),
        ("name,lat,a,lon,b\nP,12.75,S,77.5,E\nQ,1.5,X,2.5,E", "line 3: the latitude's side must be N or S"),
        ("name,lat,N/S,lon,E/W\nP,12.75,W,77.5,S", "the latitude's side must be N or S, not 'W'"),
        ("name,lat,lon,hemisphere\nP,12.75,77.5,lower", "'hemisphere' holds 'lower'"),
        ("name,lat,south,lon\nP,12.75,yes,77.5", "'south' holds 'yes'"),
        ("name,lat,sign,lon\nP,12.75,-,77.5", "head it lat_sign or lon_sign"),
        ("name,lat,lon\nP,12.75 S,77.5 O", "O may be west .* or east"),
        ("Ort;Breite;Länge\nP;12,75 S;77,5 O\nQ;1 N;2 E", "O may be west .* or east"),
        ("name,lat,lon (O)\nP,12.75,77.5", "may be west .* or east"),
        ("nombre,latitud,longitud\nP,12.75,77.5o", "the longitude must be in degrees"),
        ("Longitudes are positive to the west\nname,lat,lon\nP,12.75,77.5", "line 1 may give .* a sign"),
        ("# in radians\nname,lat,lon\nP,0.2,1.3", "line 1 may give the angles a unit"),
        ("name,lat,lon,\nP,12,77,30", "has 4 cells"),
        ("name,lat,,lon\nP,12,45,77", "column 3, which has no heading, may hold part of an angle"),
        ("name,,lat,,,lon,\nP,12,45,S,77,30,W", "may hold part of an angle"),
        ("name,lat,a,lon,b\nP,12,45,77,30", "'a' may hold part of an angle"),
        ("name,lat,lon,lat_frac,lon_frac\nP,12,77,75,5", "'lat_frac' may hold part of an angle"),
        ("name,lat,lon,lat min part,lon min part\nP,12,77,45,30", "may hold part of an angle"),
        ("name,lat,lat_min,lon,lon_min\nP,12,half,77,30", "not degrees, minutes and seconds"),
        ("name,lat,Lon W/E (+/-)\nP,12.75,77.5", "may count up to either side"),
        ("WKT,name,lat,lon\nPOINT (12.75 177.5),P,12.75,177.5", "swapped"),
        ("WKT,name,lat,NS,lon\nPOINT (77.5 12.75),P,12.75,S,77.5", "could be the latitude, but they give"),
        ("name,lon,ref,lat\nP,77.5,S,12.75", "'ref' holds S"),
        ("position_a,position_b\n12.75,77.5", "has no header"),
        ("name,lat,sec,lon,sec\nP,12,45,77,30", "'sec' may hold part of an angle"),
        ("name,lat,lat_min,lon,lon_min\nP,12.5,45,77,30", "not degrees, minutes and seconds"),
        ("name,lat,min,lon,min\nP,12,-45,77,30", "not degrees, minutes and seconds"),
        ("name,lat,min,lon,min\nP,12,75,77,30", "60 or more minutes"),
        ("name,lat (DD.MMSS),lon (DD.MMSS)\nP,12.4500,77.3000", "minutes after the decimal point"),
        ("name,lat (DMS),lon (DMS)\nP,12.45,77.30", "its heading tells of minutes"),
        ("name,lat,lon\nP,0045.5,0030.2", "run together"),
        ("name,lat,lon\nP,45',77", "the latitude must be in degrees"),
        ("name,lat (rad),lon (rad)\nP,12.75°,1", "is in degrees, but its heading says rad"),
        ('name,coordinates\nP,"[77.5, 12.75]"', "may have the longitude first; head it lat_lon or lon_lat"),
        ('name,coordinates\nP,"177.5, 12.75"', "may have the longitude first"),
        ("name;position\nP;1.5 2.5\nQ;12,75,77", "line 3: 'position' must hold two angles"),
        ("name,geom\nP,SRID=3857;POINT(1 2)", "SRID: '3857' is not supported"),
        ("name,geom\nP,POINT(1)", "is not valid WKT"),
        ("WKT,name,lat,lon\nPOINT (12.75 77.5),P,12.75,77.5", "could be the latitude, but they give"),
        ("X,Y,name,lat,lon\n77.5,12.75,P,12.75,-77.5", "could be the longitude, but they give"),
        ("name,lat,lon,lat_dms,lon_dms\nP,12.75,77.5,12 45 S,77 30 E", "but they give 12.75 and -12.75"),
    ],
)
def test_what_may_be_read_in_two_ways_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        targets_of(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "remark"),
    [
        ('name,coordinates\nP,"12.75, 77.5"', "is taken as the latitude and then the longitude"),
        ('name,coordinates\nP,"12.75, 77.5"\nQ,"1, 100"', None),
        ("name,lat,,lon\nP,12,45,77,30", "is taken as its minutes"),
        ("name,lat,lon,shore\nP,12.75,77.5,West", "'shore' is not taken as the longitude's side"),
        ("name,lat,NS,lon\nP,12.75,,77.5\nQ,1,N,2", "side is blank is taken as N (line 2)"),
    ],
)
def test_a_likely_reading_comes_with_a_warning(tmp_path, content, remark):
    scenario = targets_of(tmp_path, content)
    assert (scenario.target[0].latitude_deg, scenario.target[0].longitude_deg) == NORTH_EAST
    assert [remark in one for one in scenario.remarks] == [True] * bool(remark)


def test_minutes_keep_the_sign_of_no_degrees(tmp_path):
    [site] = targets_of(tmp_path, "name,lat,min,lon,min\nP,-0,15,0,-30").target
    assert (site.latitude_deg, site.longitude_deg) == (-0.25, -0.5)


LANGUAGES = [
    ("Name", "Latitude", "Longitude", "deg min sec", "N S E W", "North South East West"),
    ("Nombre", "Latitud", "Longitud", "grados minutos segundos", "N S E O", "Norte Sur Este Oeste"),
    ("Nom", "Latitude", "Longitude", "degrés minutes secondes", "N S E O", "Nord Sud Est Ouest"),
    ("Nome", "Latitude", "Longitude", "graus minutos segundos", "N S L O", "Norte Sul Leste Oeste"),
    ("Nome", "Latitudine", "Longitudine", "gradi primi secondi", "N S E O", "Nord Sud Est Ovest"),
    ("Ort", "Breite", "Länge", "Grad Minuten Sekunden", "N S O W", "Nord Süd Ost West"),
]


def test_any_layout_in_any_language_gives_its_places(tmp_path):
    draw = random.Random(0)
    for _ in range(300):
        name, *axes, units, letters, words = draw.choice(LANGUAGES)
        sides, count = draw.choice([letters, words]).split(), draw.randint(2, 3)
        style, side_at = draw.choice(["cell", "merged", "rows", "headed"]), draw.choice([0, count])
        places = [[draw.uniform(-most, most) for most in (89, 179)] for _ in range(draw.randint(1, 4))]
        table = [[name], [""], *([f"site {k}"] for k in range(len(places)))]
        for axis in draw.sample([0, 1], 2):
            parts = units.split()[:count]
            parts.insert(side_at, "/".join(letters.split()[2 * axis : 2 * axis + 2]))
            merged = [axes[axis], *[""] * count * (style != "cell")]
            table[0] += [f"{axes[axis]} {part}" for part in parts] if style == "headed" else merged
            table[1] += parts * (style == "rows")
            for row, place in zip(table[2:], places, strict=True):
                size = abs(place[axis])
                cells = [
                    int(size),
                    *[int(size * 60 % 60)] * (count - 2),
                    f"{size * 60 ** (count - 1) % 60:.7f}",
                ]
                cells.insert(side_at, sides[2 * axis + (place[axis] < 0)])
                row += [" ".join(map(str, cells))] if style == "cell" else map(str, cells)
        if draw.random() < 0.5:
            table = [[*row, "S" if k > 1 else "" if k else "Band"] for k, row in enumerate(table)]
        content = "\n".join(";".join(row) for row in table).replace(".", draw.choice(".,"))
        found = [[one.latitude_deg, one.longitude_deg] for one in targets_of(tmp_path, content).target]
        assert found == [pytest.approx(place, abs=1e-8) for place in places], content


@pytest.mark.parametrize(
    ("content", "place", "told"),
    [
        ("name,lat,lon,Uplink,Downlink\nP,67.9,21.0,S,L", (67.9, 21), ""),
        ("name,Band1,Band2,lat,lon\nP,S,L,67.9,21.0", (67.9, 21), ""),
        ("name,lat,lon,Tx,Rx\nP,67.9,-21.0,S,L", (67.9, -21), ""),
        ("name,lat,lon,Ativo,Tamanho\nP,67.9,21.0,S,L", (67.9, 21), "'Ativo' is not taken"),
        ("name,lat,lon,PREDIR,POSTDIR\nP,41.6,-93.7,S,W", (41.6, -93.7), "'PREDIR' is not taken"),
        ("Nombre,Latitud,Longitud,S/N\nP,40.4,-3.7,S", (40.4, -3.7), "'S/N' is not taken"),
        (
            "X,Y,name,latitude,longitude\n12.4533,41.9032,P,41.900012,12.447808",
            (41.900012, 12.447808),
            "disagree",
        ),
        ("name,lat,lon,x,y\nP,40.7,-74.0,0.12,0.55", (40.7, -74), "disagree"),
    ],
)
def test_columns_that_only_look_like_part_of_the_point_do_not_move_it(tmp_path, content, place, told):
    scenario = scenario_of(tmp_path, content)
    assert [(one.latitude_deg, one.longitude_deg) for one in scenario.target] == [place]
    assert told in " ".join(scenario.remarks) if told else not scenario.remarks


@pytest.mark.parametrize(
    ("columns", "cells", "height", "mask", "told"),
    [
        ("alt,alt_unit", ["1000,ft"], 304.8, 0, ""),
        ("elevation,units", ["1.5,km"], 1500, 0, ""),
        ("Elev (')", ["1000"], 304.8, 0, ""),
        ("Stationshoehe", ["478"], 478, 0, ""),
        ("MIN_ELEVAT", ["5"], 0, 5, ""),
        ("Alt", ["1.0", "1.27"], 1, 0, "is taken as metres"),
        ("Höhe", ["1.520", "600"], 1.52, 0, "mark between thousands"),
        ("alt", ["-999.9"], 0, 0, "is not read"),
        ("min_elevation,max_elevation", ["45,840"], 0, 0, "'min_elevation' is not read"),
        ("min_elevation,max_elevation", ["5,90"], 0, 5, "'max_elevation' is not read"),
        ("Ángulo mínimo", ["5"], 0, 0, "is not read"),
    ],
)
def test_a_height_or_a_mask_is_right_or_is_warned_of(tmp_path, columns, cells, height, mask, told):
    rows = "".join(f"\nP{k},39.8,-104.6,{own}" for k, own in enumerate(cells))
    scenario = scenario_of(tmp_path, f"name,lat,lon,{columns}{rows}")
    assert (scenario.target[0].height_m, scenario.target[0].min_elevation_deg) == (height, mask)
    assert told in " ".join(scenario.remarks) if told else not scenario.remarks


def test_a_title_in_feet_is_warned_of_and_a_lone_s_under_s_n_is_refused(tmp_path):
    assert (
        "speaks of feet"
        in scenario_of(tmp_path, "# heights in feet\nname,lat,lon,alt\nP,1.5,2.5,900").remarks[0]
    )
    with pytest.raises(InputError, match="'S/N' holds S, which may be"):
        scenario_of(tmp_path, "Nombre,Latitud,Longitud,S/N\nP,40.4,3.7,S")


def scenario_of(folder, content):
    return constellation_of(folder, tle("LEAD"), target=[], targets={"file": saved(folder, content, "sites")})
