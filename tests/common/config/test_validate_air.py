import pytest

from common.config.load import checked, load_config, to_tables
from common.errors import UsageError

NODES = ['relay=[{name="r", position=600}]', 'ue=[{name="u"}]']
WALK = '{node="r", waypoints=[700], speed_m_s=1}'


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ('air={profile="eva", delay_spread_ns=100}', "leave out air.delay_spread_ns"),
        ('air={profile="tdl-c", delay_spread_ns=300e-9}', "give it in nanoseconds"),
        ("air.profile=tdl", "choose from epa, etu, eva"),
        ("air.evm_db=35", "<= 0"),
        ('air.link=[{from="r", snr_db=1}]', "needs `from` and `to`, or `between`"),
        ('air.link=[{between=["r","u"], to="u", snr_db=1}]', "in place of"),
        ('air.link=[{between=["r"], snr_db=1}]', "two nodes, not 1"),
        ('air.link=[{between=["r","r"], snr_db=1}]', "two different nodes"),
        ('air.link=[{between=["r","x"], snr_db=1}]', "between: no node is 'x'"),
        ('air.link=[{between=["r","u"]}]', "needs `snr_db`, or a `trace`"),
        ('air.link=[{between=["r","u"], trace="t.npz"}]', "u has no position"),
        ('air.link=[{between=["r","u"], snr_db=1}, {from="u", to="r", snr_db=1}]', "set twice"),
        ('air.interferer=[{inr_db=1, at="x"}]', "no node is 'x'"),
        ("air.interferer=[{inr_db=1, at=[]}]", "each node once"),
        ("air.interferer=[{inr_db=1, offset_hz=3e6}]", "half the sample rate"),
        ('air.interferer=[{inr_db=1, raw="ci8"}]', "there is none"),
        ('air.interferer=[{inr_db=1, recording="x", raw="ci8"}]', "needs its `sample_rate`"),
        (f"air.route=[{WALK}, {WALK}]", "two routes"),
        ('air.route=[{node="basestation", waypoints=[5], speed_m_s=1}]', "origin"),
        ('air.route=[{node="r", waypoints=[600], speed_m_s=1}]', "a place other than"),
    ],
)
def test_a_broken_rule_is_named(setting, complaint):
    with pytest.raises(UsageError, match=complaint):
        load_config(None, [*NODES, setting])


def test_fading_faster_than_the_air_follows_is_refused():
    fast = [
        "air.fading=rayleigh",
        "model.carrier_hz=6e9",
        f"air.route=[{WALK.replace('=1', '=60')}]",
    ]
    with pytest.raises(UsageError, match="Doppler shift of 1201 Hz"):
        load_config(None, [*NODES, *fast])


def test_files_are_relative_to_the_cell_file_and_all_survives_being_written(tmp_path):
    (tmp_path / "cell.toml").write_text(
        "\n".join(NODES)
        + '\n[[air.link]]\nbetween = ["r", "basestation"]\ntrace = "t.npz"'
        + '\n[[air.interferer]]\ninr_db = 3\nrecording = "in/x.sigmf"'
    )
    config = load_config(tmp_path / "cell.toml", [f"air.route=[{WALK}]"])
    assert config.air.link[0].trace == str(tmp_path / "t.npz")
    assert config.air.interferer[0].recording == str(tmp_path / "in/x.sigmf")
    assert checked(to_tables(config)) == config
