from hypothesis import given
from hypothesis import strategies as st

from common.mac.channel_reports import LOWEST_OFFSET, pack_report, report_bits, unpack_report
from common.mac.grants import MAX_CUT, Band, Grant, GrantFormat, Phase, stacked

FORMAT = GrantFormat(entries=10, periods=4, subbands=4, most_symbols=87)
BANDS = st.sampled_from([1, 2, 4]).flatmap(
    lambda parts: st.builds(Band, st.integers(0, parts - 1), st.just(parts), st.booleans())
)
PHASES = st.builds(Phase, st.integers(0, 87), st.tuples(st.integers(0, 63), st.integers(0, 63)))
GRANTS = st.builds(
    Grant,
    plan=st.integers(1, 1023),
    band=BANDS,
    first=PHASES,
    second=PHASES,
    alternative=st.integers(0, 1),
    cut=st.integers(0, MAX_CUT),
    skipped=st.just((0, 0)),
)


@given(st.lists(st.lists(GRANTS, max_size=5).map(stacked), min_size=4, max_size=4).map(tuple))
def test_a_beacon_carries_whole_periods_while_it_has_room(periods):
    field, used = FORMAT.pack(periods), 0
    assert len(field) == FORMAT.size
    for sent, read in zip(periods, FORMAT.unpack(field), strict=True):
        used += len(sent)
        assert read == (sent if used <= FORMAT.entries else ())


@given(st.binary(min_size=FORMAT.size, max_size=FORMAT.size))
def test_any_bits_name_only_bands_that_exist(field):
    for grants in FORMAT.unpack(field):
        assert all(0 <= grant.band.index < grant.band.parts <= 4 for grant in grants)


def test_grants_on_one_band_stack_from_both_ends_of_the_slot():
    small, other = (
        Grant(1, Band(0, 2), Phase(9), Phase(7)),
        Grant(2, Band(1, 2), Phase(40), Phase(37)),
    )
    rest = Grant(3, Band(0, 2), Phase(31), Phase(30))
    assert [grant.skipped for grant in stacked([small, other, rest])] == [(0, 0), (0, 0), (9, 7)]


@given(st.lists(st.integers(LOWEST_OFFSET, LOWEST_OFFSET + 15), min_size=8, max_size=8))
def test_a_channel_report_keeps_each_links_offsets(offsets):
    report = pack_report(offsets[:4], offsets[4:])
    assert 0 <= report < 1 << report_bits(4)
    assert unpack_report(report, 4) == (offsets[:4], offsets[4:])
