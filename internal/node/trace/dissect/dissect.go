// Package dissect describes the frames of a trace as text, for a terminal.
//
// Invariant: it takes any octets, and the only control character in its output is the newline between its own lines,
// whatever a peer has sent.
//
// It is apart from package trace because the Diameter node and the tests of the codecs import that.
package dissect

import (
	"fmt"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/node/trace"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/dictionary"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

const timeLayout = "2006-01-02 15:04:05.000000"

// Frame returns a line with a frame's local time, source, destination and name, and for Diameter an indented line
// for each AVP. It does not end in a newline.
func Frame(f trace.Frame, names *dictionary.Dictionary) string {
	return f.Time.Local().Format(timeLayout) + " " + describe(f, names)
}

func describe(f trace.Frame, names *dictionary.Dictionary) string {
	switch f.Protocol {
	case trace.ProtocolDiameter:
		return endpoints(f) + " " + names.Decode(f.Data).String()
	case trace.ProtocolGTP:
		return endpoints(f) + " " + describeGTP(f.Data)
	case trace.ProtocolIP:
		return describePacket(f.Data)
	default: // from a process that is newer than this command
		return fmt.Sprintf("%s %q, %d octets", endpoints(f), f.Protocol, len(f.Data))
	}
}

func endpoints(f trace.Frame) string {
	if !f.From.IsValid() || !f.To.IsValid() {
		return "unknown > unknown"
	}
	return fmt.Sprintf("%s > %s", f.From, f.To)
}

// protocolNames are by IANA's protocol numbers.
var protocolNames = map[uint8]string{1: "ICMP", 6: "TCP", 17: "UDP", 47: "GRE", 50: "ESP", 58: "ICMPv6", 132: "SCTP"}

func describePacket(data []byte) string {
	p, ok := packet.Parse(data)
	if !ok {
		return fmt.Sprintf("malformed IP packet, %d octets", len(data))
	}

	ends := fmt.Sprintf("%s > %s", p.Source, p.Destination)
	if p.HasPorts {
		source := netip.AddrPortFrom(p.Source, p.Ports[0])
		destination := netip.AddrPortFrom(p.Destination, p.Ports[1])
		ends = fmt.Sprintf("%s > %s", source, destination)
	}

	name, ok := protocolNames[p.Protocol]
	if !ok {
		name = fmt.Sprint("IP protocol ", p.Protocol)
	}
	if p.Fragment {
		name += " fragment"
	}
	return fmt.Sprintf("%s %s, %d octets", ends, name, len(p.Octets))
}
