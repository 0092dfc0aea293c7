import pytest

from common.errors import UsageError
from common.fec.codes import CONVOLUTIONAL, LDPC
from common.fec.mcs import parse_mcs


@pytest.mark.parametrize("text", ["16qam-3/4", "16-QAM-3/4", "qam16-6/8", " 16QAM-3/4 "])
def test_spellings(text):
    mcs = parse_mcs(text)
    assert (mcs.name, mcs.efficiency) == ("16qam-3/4", 3)


def test_a_block_takes_whole_symbols():
    assert [parse_mcs("bpsk-1/3").symbols_for(size) for size in (1504, 1505)] == [752, 753]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("8psk-1/2", "no MCS"), ("bpsk", "no MCS"), ("bpsk-1/0", "no MCS"), ("bpsk-7/8", "5/6")],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(UsageError, match=cause):
        parse_mcs(text, code=CONVOLUTIONAL)


def test_ldpc_goes_higher():
    assert parse_mcs("bpsk-11/12", code=LDPC).code_rate > 0.9
    with pytest.raises(UsageError, match="93/100"):
        parse_mcs("bpsk-15/16")


def test_64qam_cannot_collide():
    with pytest.raises(UsageError, match="multiple-access"):
        parse_mcs("64qam-1/2", colliding=True)
