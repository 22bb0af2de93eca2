"""A UE on S2c: sends one Binding Update (RFC 5555, RFC 4285) and prints what came of it."""
import argparse
import hashlib
import hmac
import socket
import struct
import time

from scapy.layers.inet import ICMP, IP
from scapy.layers.inet6 import (IPv6, MIP6MH_BA, MIP6MH_BU, MIP6OptMNID, MIP6OptMsgAuth, MIP6OptReplayProtection,
                                MIP6OptUnknown, in6_chksum)

AGENT, CARE_OF, SERVER = ("192.0.2.1", 4191), "192.0.2.2", "198.51.100.2"
HOME, AGENT_V6 = "2001:db8::7", "2001:db8::1"
EXPERIMENTAL, SERVICE_SELECTION, ADDRESS_ACK, MAC_SIZE = 18, 20, 30, 12

parser = argparse.ArgumentParser()
parser.add_argument("--nai")
parser.add_argument("--key", type=bytes.fromhex)
parser.add_argument("--apn", default="internet")
parser.add_argument("--access-gateway")
parser.add_argument("--lifetime", type=int, default=600)
parser.add_argument("--skew", type=int, default=0)
parser.add_argument("--replay", action="store_true")
parser.add_argument("--ping", type=int)
args = parser.parse_args()


def mac(header):
    """The signature of a mobility header that ends with the SPI."""
    addresses = socket.inet_pton(socket.AF_INET6, "::ffff:" + CARE_OF) + socket.inet_pton(socket.AF_INET6, HOME)
    return hmac.digest(args.key, addresses + header[:4] + bytes(2) + header[6:], hashlib.sha1)[:MAC_SIZE]


def binding_update():
    options = [MIP6OptMNID(subtype=1, id=args.nai), MIP6OptUnknown(otype=SERVICE_SELECTION, odata=args.apn)]
    if args.access_gateway:
        options.append(MIP6OptUnknown(otype=EXPERIMENTAL, odata=args.access_gateway))
    options.append(MIP6OptReplayProtection(timestamp=int((time.time() + args.skew + 2208988800) * 2**32)))

    def build(signature):
        signed = options + [MIP6OptMsgAuth(mspi=256, authdata=signature)]
        return bytes(IPv6(src=HOME, dst=AGENT_V6) / MIP6MH_BU(seq=7, flags="HA", mhtime=args.lifetime // 4, options=signed))
    blank = b"?" * MAC_SIZE
    return build(mac(build(blank)[40:].partition(blank)[0]))


def exchange(link, update):
    link.sendto(update, AGENT)
    data = link.recv(2048)
    packet = IPv6(data)
    ack = packet[MIP6MH_BA]
    assert ack.seq == 7 and in6_chksum(135, packet, data[40:]) == 0, "wrong sequence number or checksum"
    assert ack[MIP6OptMsgAuth].authdata == mac(data[40:-MAC_SIZE]), "wrong signature"
    return ack


with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
    link.settimeout(3)
    update = binding_update()
    try:
        ack = exchange(link, update)
    except TimeoutError:
        print("silence")
        raise SystemExit
    print(ack.status)
    for option in ack.options:
        if option.otype == ADDRESS_ACK:
            address = socket.inet_ntoa(struct.unpack("!2x4s", option.odata)[0])
            print(address)
    if args.replay:
        print(exchange(link, update).status)
    if args.ping:
        link.sendto(bytes(IP(src=address, dst=SERVER) / ICMP() / bytes(args.ping - 28)), AGENT)
        print(IP(link.recv(2048)).len)
