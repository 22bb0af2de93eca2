package trace

import (
	"net/netip"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// maxSessionID bounds the memory that a peer's Session-Id can take in a capture.
const maxSessionID = 512

// Diameter adds a message to the captures that it concerns, which learn its Session-Id and UE address from it.
func (t *Tracer) Diameter(from, to netip.AddrPort, m diameter.Message) {
	for _, c := range t.Captures() {
		imsi := imsiOf(m.AVPs())
		sessionID := string(m.SessionID())
		address := m.AVPs().Address(avp.FramedIPAddress)
		if !c.concerns(imsi, sessionID, address) {
			continue
		}

		c.Learn(sessionID[:min(len(sessionID), maxSessionID)])
		if address.IsValid() {
			c.Learn(address.String())
		}
		c.Add(Frame{Protocol: ProtocolDiameter, From: from, To: to, Data: m})
	}
}

func (c *Capture) concerns(imsi mobile.IMSI, sessionID string, address netip.Addr) bool {
	if imsi == c.IMSI || c.Knows(sessionID) {
		return true
	}
	// An application function names only the UE's address.
	return imsi == "" && address.IsValid() && c.Knows(address.String())
}

func imsiOf(avps diameter.AVPs) mobile.IMSI {
	imsi, _ := tgpp.ReadSubscriber(avps)
	if imsi == "" { // an accounting request has it one level down
		imsi, _ = tgpp.ReadSubscriber(avps.Find(avp.ServiceInformation))
	}
	return imsi
}
