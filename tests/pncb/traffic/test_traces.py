import pytest

from common.errors import UsageError
from pncb.traffic.traces import read_trace


@pytest.mark.parametrize(
    "text",
    [
        "time_s,bytes\n0,60\n0.25,1500\n",
        "A call\r\nSize (bytes);Time (s)\r\n60;0\r\n\r\n1.500;0,25\r\n",
        "time_ms\tlength\tnote\n0\t60\thello\n250\t1 500\t\n",
        '"No.","Time","Length"\n"1","1700000000.000000","60"\n"2","1700000000.250000","1500"\n',
        "time_ms;bytes\n0,000;60\n250,000;1500\n",
        "frame.time_relative,frame.len\n0.0,60\n2.5e-1,1500.0\n",
    ],
)
def test_a_trace_reads_the_same_however_it_is_saved(text, tmp_path):
    (path := tmp_path / "trace.csv").write_text(text, encoding="utf-16")
    assert read_trace(path) == ((0, 60), (250_000, 1500))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("0,60\n", "needs the headings time_s"),
        ("time,bytes\n", "1 to 200,000 packets, not 0"),
        ("time,bytes\n1,60\n0.5,60\n", r"line 3, column 1 \(time\): .*never go back"),
        ('time_ms,bytes\n0,60\n"1,000",60\n"2,000",60\n', "line 3.* may mark thousands"),
        ("time_ms;bytes\n500;60\n1.250;60\n", "never go back: this is 0.00125 s"),
        ("time,bytes\n-1,60\n", "start at zero"),
        ("time,bytes\nnan,60\n", "'nan' is not a number"),
        ("time,bytes\n0,\n", "line 2, column 2 .* empty"),
        ("time,bytes\n0,5\n", "20 to 65,000 whole bytes, not 5"),
        ("time,bytes\n0,60.5\n", "whole bytes"),
    ],
)
def test_a_bad_trace_is_named(text, cause, tmp_path):
    (path := tmp_path / "trace.csv").write_text(text)
    with pytest.raises(UsageError, match=cause) as refusal:
        read_trace(path)
    assert str(path) in str(refusal.value)
