from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.transport.mqtt_packets import PacketReader, packet, publish_packet, read_publish

SIZES = st.sampled_from([0, 1, 127, 128, 300, 16_383, 16_384, 20_000])


@given(st.lists(SIZES, max_size=6), st.lists(st.floats(0, 1), max_size=12), st.sampled_from([200, 10**6]))
def test_a_stream_gives_the_same_packets_wherever_it_is_cut_and_a_large_one_is_cut_short(sizes, cuts, most_bytes):
    sent = [(0x30, bytes([number]) * size) for number, size in enumerate(sizes)]
    stream, reader = b"".join(packet(*each) for each in sent), PacketReader(most_bytes)
    ends = [0, *sorted(int(cut * len(stream)) for cut in cuts), len(stream)]
    found = [each for start, end in pairwise(ends) for each in reader.feed(stream[start:end])]
    assert found == [(first, body[:most_bytes]) for first, body in sent]


def test_publish_packets_have_the_bytes_that_the_standard_gives():
    assert publish_packet("a/b", b"hi") == b"\x30\x07\x00\x03a/bhi"
    assert publish_packet("a/b", b"hi", 10, retain=True) == b"\x33\x09\x00\x03a/b\x00\x0ahi"
    assert read_publish(0x33, b"\x00\x03a/b\x00\x0ahi") == ("a/b", b"hi", b"\x40\x02\x00\x0a")
    assert read_publish(0x30, b"\x00\x03a/bhi") == ("a/b", b"hi", b"")
    assert packet(0x30, bytes(16_384))[:4] == b"\x30\x80\x80\x01"


@given(st.lists(st.binary(max_size=40), max_size=8))
def test_arbitrary_bytes_give_packets_or_a_clear_refusal(chunks):
    reader, found, causes = PacketReader(20), [], set()
    try:
        found = [each for chunk in chunks for each in reader.feed(chunk)]
    except ValueError as error:
        causes.add(str(error))
    assert causes <= {"a packet's length does not end"}
    assert all(len(read_publish(*each)[1]) <= 20 for each in found)


def test_a_length_without_end_is_refused():
    with pytest.raises(ValueError, match="does not end"):
        PacketReader(20).feed(b"\x30\xff\xff\xff\xff\x01")
