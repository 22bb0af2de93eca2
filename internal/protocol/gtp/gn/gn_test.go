package gn

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/tshark"
)

func createRequestOf() []byte {
	e := elements{}
	e.add(imsi, 0x00, 0x01, 0x01, 0, 0, 0, 0, 0xf1)
	e.add(nsapi, 5)
	e.add(userTEID, 0, 0, 0, 1)
	e.add(controlTEID, 0, 0, 0, 2)
	e.add(endUserAddress, 0xf1, 0x8d)
	e.add(apn, 1, 'a')
	e.add(nodeAddress, 192, 0, 2, 2)
	e.add(nodeAddress, 192, 0, 2, 3)
	e.add(commonFlags, 0x80)
	e.add(qosProfile, profile(mobile.Class{QCI: 7, Priority: 6}, mobile.Rates{Up: 384_000, Down: 42_000_000})...)
	return e.message(createRequest, gtp.Header{Sequence: 9})
}

func TestARequestReadsAsWiresharkReadsIt(t *testing.T) {
	m, err := Upgrade(createRequestOf())
	r, fault := gtp.ParseCreateSession(m.IEs)
	got := fmt.Sprint(err, fault == nil, r.Connection.IMSI, r.Control, r.User, r.Families, r.DualBearer, r.Connection.QoS.Class.QCI, r.Connection.AMBR)
	if want := "<nil> true001010000000001{192.0.2.2 2} {192.0.2.3 1} 3 true 7 {384000 42000000}"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	var capture tshark.Capture
	capture.Add("gtp", createRequestOf())
	text, err := capture.Read("-V")
	for _, want := range []string{"Interactive class", "Priority level 2", "uplink: 384 kbps", "downlink: 42 Mbps", "Dual Address Bearer Flag: True"} {
		if !strings.Contains(text, want) {
			t.Errorf("Wireshark does not find %q (%v):\n%s", want, err, text)
		}
	}
}

func FuzzUpgrade(f *testing.F) {
	f.Add(createRequestOf())
	f.Fuzz(func(t *testing.T, datagram []byte) {
		if m, err := Upgrade(datagram[:min(len(datagram), gtp.MaxMessage)]); err == nil && m.Type == gtp.CreateSessionRequest {
			if r, fault := gtp.ParseCreateSession(m.IEs); fault == nil && !gtp.Reachable(r.Control) {
				t.Fatalf("accepted %+v", r)
			}
		}
	})
}
