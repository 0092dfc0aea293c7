import contextlib
import tracemalloc
from itertools import permutations

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from common.config.load import load_config, to_toml
from common.config.text import parse_toml
from common.errors import UsageError

CELL = """\
# Café
[[relay]]
name = "r1"
position = [620, 0]

[[ue]]
name = "u1"
position = [900, -5]
"""
KEYS = '[control]\nkeys_dir = "k"\nallow = ["me"]\n'


@pytest.fixture
def load(tmp_path):
    def load(content, *overrides):
        path = tmp_path / "cell.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path, overrides)

    return load


@pytest.mark.parametrize(
    "saved",
    [
        *(CELL.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CELL.replace("\n", "\r\n"),
        CELL.replace("\n", "\r"),
        CELL.replace('"u1"', "\u201cu1\u201d").replace(" =", "\u00a0=").replace("-", "\u2212"),
        CELL.replace("[620, 0]", "620"),
        CELL.replace("[[relay]]", "[relay]"),
    ],
    ids=range(10),
)
def test_files_as_people_save_them(load, saved):
    config = load(saved)
    assert (config.relay[0].position, config.ue[0].position) == ((620, 0), (900, -5))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("postion = 1", r"cell.toml:9: ue\[0\].postion: unknown key; did you mean 'position'"),
        ('mcs = "auto"', "did you mean 'cell.mcs'"),
        ("[cell]\nframe_ms = nan", "cell.toml:10: cell.frame_ms: must be a finite"),
        ('[cell]\nframe_ms = "nan"', "cell.toml:10: cell.frame_ms"),
        ("[cell]\nframe_ms = 1000", "cell.frame_ms.*<= 100"),
        ("[cell]\nstages = []", "at least one stage"),
        ('[cell]\nstrategy = "pnc"', "choose from .*sc-pnc"),
        ('[[ue]]\nname = "R1"', "cell.toml:10: .*two nodes"),
        ('[[ue]]\nname = "air"', "reserved"),
        ('[[ue]]\nname = "../x"', "a name has"),
        ("[[ue]]\nposition = 1", "cell.toml:9: .*needs `name`"),
        ("[ue.radio]\nsample_rate = 1e6", "cell.toml:10: .*a cell has one"),
        ('relay = "r2"', "no relay is 'r2'"),
        ('[[air.link]]\nfrom = "u1"\nto = "r11"\nsnr_db = 3', "cell.toml:11: .*mean 'r1'"),
        ('address = "127.0.0.1:5550"', "TCP needs CURVE"),
        ('address = "*:5550"\n' + KEYS, "HOST:PORT"),
        ('address = "a:10"\n[basestation]\naddress = "a:12"\n' + KEYS, "port 12 is basestation's"),
        ("".join(f'[[ue]]\nname = "n{n}"\n' for n in range(62)), "at most 64 nodes"),
        ("x = ", "not valid TOML.*line 9"),
        ("x = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_name_the_cause(load, extra, message):
    with pytest.raises(UsageError, match=message):
        load(CELL + extra + "\n")


def test_an_empty_file_is_not_a_cell(load):
    with pytest.raises(UsageError, match="is empty"):
        load("\n")


def test_overrides(load):
    config = load(
        CELL,
        "ue.u1.position=[800,0]",
        "cell.strategy=four-slot",
        "cell.stages=xor_cd,sic",
        "relay.r1.radio.tx_gain_db=3",
        "relay.r1.position=",
    )
    assert config.ue[0].position == (800, 0)
    assert (config.cell.strategy, config.cell.stages) == ("four-slot", ("xor_cd", "sic"))
    assert (config.radio_of("r1").tx_gain_db, config.relay[0].position) == (3, None)


@pytest.mark.parametrize("bad", ["ue.u2.power_dbm=1", "cell.mc=1", "cell", "air.seed=-1", "ue.x=1"])
def test_a_bad_override_is_blamed(load, bad):
    with pytest.raises(UsageError, match=f"^--set {bad}: "):
        load(CELL, bad)


def test_folders_are_relative_to_the_file(load, tmp_path):
    assert load('cell.run_dir = "run"').cell.run_dir == str(tmp_path / "run")


def test_a_flows_trace_is_relative_to_the_file(load, tmp_path):
    (tmp_path / "call.csv").write_text("0,60\n")
    flow = '[[traffic]]\nue = "u1"\nmodel = "trace"\ntrace = "call.csv"\n'
    assert load(CELL + flow).traffic[0].trace == str(tmp_path / "call.csv")


def test_written_files_load_the_same(load):
    config = load(CELL, 'air.link=[{from="u1",to="r1",snr_db=3}]', "ue.u1.tun.address=10.0.0.2/24")
    assert load(to_toml(config)) == config


WORDS = ["cell", "ue", "u1", "air", "link", "stages", "position", "run_dir", "name", "tun", "seed"]
VALUES = ["1", "[]", "{}", "[[1]]", "[{}]", "1979-05-27", "true", "inf", "9" * 5000, "~x\0"]


@given(
    st.lists(
        st.tuples(st.lists(st.sampled_from(WORDS), max_size=4), st.sampled_from(VALUES) | st.text())
    )
)
def test_no_override_ends_in_a_traceback(pairs):
    overrides = [f"{'.'.join(key)}={value}" for key, value in pairs]
    with contextlib.suppress(UsageError):
        assert load_config(None, ['ue=[{name="u1"}]', *overrides]).version == 1


DEEP = ".".join("a" * 10_000)
OUTSIZED = {
    "dotted key": f"{DEEP} = 1",
    "quoted parts": ".".join(['"a"', " 'a' "] * 5000) + " = 1",
    "curly quotes": ".".join(["\u201ca\u201d"] * 10_000) + " = 1",
    "table header": f"[{DEEP}]",
    "array header": f"[[{DEEP}]]",
    "in an inline table": f"x = {{ {DEEP} = 1 }}",
    "after a string": f'x = ["""\\""""", "#\\\\", {{ {DEEP} = 1 }}]',
    "under a choice": f"[cell]\nstrategy.{DEEP[:3001]} = 1",
    "inline tables": "[cell]\nstrategy = " + "{ a.a.a.a.a.a = " * 200 + "1" + " }" * 200,
    "many tables": "".join(f"k{n}.a.a.a.a.a.a.a.a = 1\n" for n in range(12_000)),
    "hexadecimal": "[cell]\nstrategy = 0x" + "f" * 5000,
    "text": f'[radio]\nargs = "{"x" * 5000}"',
    "quoted key": f'"{"x" * 5000}" = 1',
    "escaped quotes": 'x = "' + '\\"' * 3000,
    "header in a string": f'[radio]\nargs = """\n[{DEEP}]"""',
    "plug-in's name": f'[cell]\nplugins = ["{"x" * 2000}.py"]',
    "interferers": "[[air.interferer]]\ninr_db = 0\n" * 300,
}


@pytest.mark.parametrize("kind", OUTSIZED)
def test_an_outsized_file_gets_a_short_refusal_in_little_memory(load, kind):
    tracemalloc.start()
    try:
        with pytest.raises(UsageError) as refusal:
            load(CELL + OUTSIZED[kind])
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(str(refusal.value)) < 1000
    assert peak_bytes < 20e6


@pytest.mark.parametrize(
    "override",
    [
        f"cell.strategy.{DEEP}=1",
        f"ue.{DEEP}=1",
        f"cell.strategy={{{DEEP}=1}}",
        f"cell.strategy=1\n[{DEEP}]",
        "cell.stages=" + "[" * 400 + "]" * 400,
        "air.seed=0x" + "f" * 5000,
    ],
    ids=range(6),
)
def test_an_outsized_override_gets_a_short_refusal(load, override):
    with pytest.raises(UsageError, match=r"^--set ") as refusal:
        load(CELL, override)
    assert len(str(refusal.value)) < 1000


@given(st.text("\"'\\#.[{\n a", max_size=30), st.booleans())
def test_no_string_is_taken_for_structure_or_hides_it(text, multiline):
    written = tomli_w.dumps({"x": text * 20}, multiline_strings=multiline) + f"# {'[.' * 20}'\n"
    assert parse_toml(written) == {"x": text * 20}
    with pytest.raises(ValueError, match="parts"):
        parse_toml(f"{written}{DEEP[:99]} = 1")


def test_the_largest_cell_with_every_link_set_by_hand_loads():
    names = [f"u{n}" for n in range(63)]
    link = '[[air.link]]\nfrom = "{}"\nto = "{}"\nsnr_db = 1.5\n'
    text = "".join(link.format(*ends) for ends in permutations(["basestation", *names], 2))
    assert len(parse_toml(text)["air"]["link"]) == 64 * 63
