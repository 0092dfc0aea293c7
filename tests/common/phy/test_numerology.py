import json

import pytest

from common.config.load import load_config
from common.errors import UsageError
from common.phy.numerology import numerology_of
from pncb.cli import main
from pncb.measure import error_rates
from pncb.replay import read_bursts


@pytest.mark.parametrize(
    ("settings", "sizes"),
    [
        ([], (256, 30)),
        (["radio.sample_rate=1e6"], (64, 12)),
        (["radio.sample_rate=20e6"], (1024, 108)),
        (["cell.fft_size=64"], (64, 16)),
        (["cell.prefix_us=3.2"], (256, 16)),
        (["cell.prefix_us=50"], (1024, 250)),
    ],
)
def test_the_sizes_follow_the_sample_rate_or_the_settings(settings, sizes):
    assert numerology_of(load_config(None, settings))[:2] == sizes


def test_a_prefix_longer_than_half_of_the_fft_is_refused():
    with pytest.raises(UsageError, match=r"cell\.prefix_us.*6\.4 us"):
        load_config(None, ["cell.fft_size=64", "cell.prefix_us=7"])


@pytest.mark.parametrize("node", ["basestation", "ue"])
@pytest.mark.parametrize("settings", [[], ["--set=cell.fft_size=1024", "--set=cell.id=7"]])
def test_a_lone_burst_carries_its_numerology(tmp_path, node, settings):
    payload, out = tmp_path / "payload", tmp_path / "burst.sigmf-meta"
    payload.write_bytes(bytes(range(200)))
    words = [f"--node={node}", f"--payload={payload}", f"--out={out}", "--air-format=3"]
    assert main(["burst", *words, *settings]) == 0
    assert json.loads(out.read_text())["global"]["pncb:fft_size"] == (1024 if settings else 256)
    (burst,) = read_bursts(out)
    assert (burst.sample, list(burst.channels), burst.outcomes) == (0, [node], ["single"])


@pytest.fixture
def lone_burst(tmp_path):
    payload, out = tmp_path / "payload", tmp_path / "burst.sigmf-meta"
    payload.write_bytes(bytes(200))
    words = ["--node=ue", f"--payload={payload}", f"--out={out}", "--air-format=3"]
    assert main(["burst", *words, "--set=cell.id=7"]) == 0
    return out


def test_replay_uses_the_settings_only_where_the_file_has_no_numerology(lone_burst, capsys):
    raw = [str(lone_burst.with_suffix(".sigmf-data")), "--raw=cf32_le", "--bytes=200"]
    for words, is_ignored in ((raw, False), ([str(lone_burst)], True)):
        assert main(["replay", *words, "--air-format=3", "--set=cell.id=7"]) == 0
        printed = capsys.readouterr()
        assert "single" in printed.out
        assert ("ignored: cell.id" in printed.err) == is_ignored


def test_a_recording_that_has_lost_its_numerology_is_refused(lone_burst):
    metadata = json.loads(lone_burst.read_text())
    del metadata["global"]["pncb:prefix"]
    lone_burst.write_text(json.dumps(metadata))
    with pytest.raises(UsageError, match="pncb:prefix"):
        list(read_bursts(lone_burst))


@pytest.mark.filterwarnings("error")
def test_error_rates_use_the_numerology():
    def bler(prefix_us):
        air = ["air.fading=rayleigh", "air.profile=etu", "cell.mcs=16qam-5/6"]
        numerology = ["cell.fft_size=128", f"cell.prefix_us={prefix_us}", "cell.id=2"]
        return error_rates([35], overrides=air + numerology, bursts=5)[0]["bler"]

    assert bler(0.2) > bler(6)
