"""The few MQTT 3.1.1 packets that are read and written in bulk, where paho's cost for each one would set the pace."""

CONNECT, CONNACK, PUBLISH, SUBSCRIBE, SUBACK, PINGREQ, DISCONNECT = 0x10, 0x20, 0x30, 0x82, 0x90, 0xC0, 0xE0
KIND, QOS_1 = 0xF0, 0x02
_QOS, _MOST_LENGTH_BYTES = 0x06, 4

Packet = tuple[int, bytes]
"""Its first byte, and all that follows its length."""


def packet(first: int, body: bytes) -> bytes:
    head, length = [first], len(body)
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes((*head, length)) + body


def sized(text: bytes) -> bytes:
    return len(text).to_bytes(2) + text


def publish_packet(topic: str, payload: bytes, packet_id: int = 0, retain: bool = False) -> bytes:
    """With a `packet_id`, it is QoS 1."""
    if packet_id:
        return packet(PUBLISH | QOS_1 | retain, sized(topic.encode()) + packet_id.to_bytes(2) + payload)
    return packet(PUBLISH | retain, sized(topic.encode()) + payload)


def read_publish(first: int, body: bytes) -> tuple[str, bytes, bytes]:
    """The topic, the payload, and the packet that acknowledges it, if it needs one."""
    end = 2 + int.from_bytes(body[:2])
    topic = body[2:end].decode(errors="replace")
    if first & _QOS:
        return topic, body[end + 2 :], b"\x40\x02" + body[end : end + 2]
    return topic, body[end:], b""


class PacketReader:
    """Cuts a stream into packets."""

    def __init__(self, most_bytes: int) -> None:
        self._rest, self._most_bytes, self._to_skip = b"", most_bytes, 0

    def feed(self, data: bytes) -> list[Packet]:
        """Of a packet beyond `most_bytes`, only the first part is kept. A bad length raises ValueError."""
        skipped = min(self._to_skip, len(data))
        self._to_skip -= skipped
        data, packets, at = self._rest + data[skipped:], [], 0
        while (start := at + 1) < (size := len(data)):
            length, shift = 0, 0
            while start < size and data[start] > 127:
                length, shift, start = length | (data[start] & 127) << shift, shift + 7, start + 1
                if shift == 7 * _MOST_LENGTH_BYTES:
                    raise ValueError("a packet's length does not end")
            if start == size:
                break
            length, start = length | data[start] << shift, start + 1
            if (end := start + min(length, self._most_bytes)) > size:
                break
            packets.append((data[at], data[start:end]))
            at = min(start + length, size)
            self._to_skip = start + length - at
        self._rest = data[at:]
        return packets
