import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.errors import UsageError
from pncb.plan.geography import Origin
from pncb.plan.sites import read_sites

PLAIN = "name,x,y\ncafé,1200.5,-3\nb,40,0.25\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("sites") / "sites.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        sites = read_sites(path, **options)
        return dict(zip(sites.names, sites.positions.tolist(), strict=True))

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        PLAIN.replace("\n", "\r"),
        f"```csv\n{PLAIN}```\n",
        f"~~~\n{PLAIN}~~~",
        "| name | x | y |\n|---|--:|:-:|\n| café | 1200.5 | -3 |\n| b | 40 | 0.25 |\n",
        PLAIN.replace(",", "\t").replace("\n", "\r\n"),
        PLAIN.replace(",", ";").replace(".", ","),
        "sep=;\nSites, north;;\n;;\n;Y (m);NAME ;X [m];note\n;\u22123;café;1.200,5\n\n;,25;b;4E1;x",
        'name, x, y,,\n"cafe\u0301", "1,200.5", -3 m\nname, x, y,,\nb,+40,.25,,\n',
        'name,x,y\ncafé,"1\u00a0200,5",-3\nb,40,"0,25"\n',
    ],
)
def test_spreadsheet_dialects_read_alike(read, content):
    assert read(content) == {"café": [1200.5, -3], "b": [40, 0.25]}


@pytest.mark.parametrize(
    "content",
    [
        "id,x_km,y_km\na,0.3048,-0.6096\n",
        "ID;Name;X (km);Y (km)\n7;a;0,3048;-0,6096\n",
        "name,x \uff08ft\uff09,y [feet]\na,1000,-2000\n",
        "Site name,Northing (m),Easting (m)\na,-609.6,304.8\n",
        "name,x_km,y_km\na,304.8 m,-2000 ft\n",
        "name,lat,lon,x_km,x,y\na,48,11,9,304.8,-609.6\n",
    ],
)
def test_other_headings_and_units_give_metres(read, content):
    assert read(content) == {"a": pytest.approx([304.8, -609.6])}


@pytest.mark.parametrize(
    "content",
    [
        "name,latitude,longitude\na,45.01,-0.01\n",
        "name;Lat (\u00b0);Lng (\u00b0)\na;45.010\u00b0 N;0.010\u00b0W\n",
        "name,X,Y\na,-0.01,45.01\n",
        "name,x,y\na,-788.33,1111.37\n",
    ],
)
def test_degrees_are_counted_from_the_origin(read, content):
    """At 45 degrees, one of latitude has 111,132 m, and one of longitude 78,847 m."""
    assert read(content, origin=Origin(45, 0)) == {"a": pytest.approx([-788.4, 1111.3], abs=0.1)}


def test_the_date_line_is_crossed_and_the_antipode_is_far(read):
    origin = Origin(0, 179.999)
    assert read("id,lat,lon\na,0,-179.999", origin=origin)["a"] == pytest.approx(
        [222.64, 0], abs=0.01
    )
    with pytest.raises(UsageError, match="over 1,000 km from --origin"):
        read("id,lat,lon\na,0,0", origin=origin)


def test_without_y_sites_lie_on_a_line(read):
    assert read("name,x,city\na,1.234,York\n") == {"a": [1.234, 0]}


def test_options_settle_what_is_ambiguous(read):
    assert read("name;x\na;1.234\n", decimal=",") == {"a": [1234, 0]}
    assert read("name;x\na;1.234\n", decimal=".") == {"a": [1.234, 0]}
    assert read("name,x\nщит,1\n".encode("cp1251"), encoding="cp1251") == {"щит": [1, 0]}


def test_a_guessed_code_page_is_announced(read, capsys):
    read(PLAIN.encode("cp1252"))
    assert "cp1252" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title\n\nname,x,y\na,1,north\n", r"sites.csv, line 4, column 3 \(y\): 'north' is not"),
        ("name,x,y\na,nan,1\n", "line 2, column 2.*not a number"),
        ("name,x,y\na,1\n", "line 2, column 3.*empty"),
        ("name,x,y\na,1e999,1\n", "over 1,000 km"),
        ("name;x\na;1.234\n", "line 2, column 2.*may mean 1.234 or 1234"),
        ('name,x\na,"1,234"\n', "may mean"),
        ("name;x\na;1.5\nb;2,5\nc;1,234\n", "line 4.*may mean"),
        ("name,x,y\na,1,5,2,5\n", "line 2, column 4.*quote"),
        ("name,x\na,1\na,2\n", "line 3, column 1.*also the name on line 2"),
        ("name,x\n,1\n", "name is missing"),
        ('name,x\n"a\nb",1\n', "line break"),
        ("name,x,X\na,1,2\n", "line 1, column 3.*second column"),
        ("name,x,y (km)\na,1,2\n", "column 2.*give this unit too"),
        ("name,x,y pos\na,1,2\n", "column 3.*call it y"),
        ("name,lat,lon\na,1,2\n", "in degrees.*--origin"),
        ("name,lon\na,1\n", "both a longitude and a latitude"),
        ("name,x,y\na,11\u00b0,48\u00b0\n", "not a number"),
        ("Masts\nmast;x (li)\na;1\n", r"line 2 has 'mast', 'x \(li\)'.*name or id.*easting"),
        ("name,x\n", "no sites"),
        ("name,x\na,1\nb,2\nTotal,3\n", "line 4.*row of totals"),
        ('name,x,note\na,1,"tall\nb,2,short\n', "line 2, column 3.*never closed"),
        ("name,x\nZoë,1\n".encode() + b"\xe9,2\n", "line 3: not utf-8"),
        (b"PK\x03\x04", "save its sheet as CSV"),
        (b"name,x\n\x81,1\n", "line 2: not cp1252"),
    ],
)
def test_a_bad_cell_is_named(read, content, message):
    with pytest.raises(UsageError, match=message):
        read(content)


@given(st.binary() | st.text("019.,;e-+ \"'\n\0m٣").map(lambda text: f"name;x\na;{text}"))
def test_any_file_gives_sites_or_a_clear_error(read, content):
    try:
        outcome = all(abs(x) <= 1e6 for x, _ in read(content).values())
    except UsageError as error:
        outcome = "sites.csv" in str(error)
    assert outcome
