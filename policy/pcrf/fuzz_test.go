package pcrf

import (
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
	"github.com/tollgate-pgw/tollgate/policy/internal/s9"
)

// FuzzClient gives the PCRF any AVPs in the requests of a Gx and a Gxx session, and in the answers to its pushes.
func FuzzClient(f *testing.F) {
	b := new(diameter.Builder)
	b.Raw(internet)
	b.Raw(ueAddress)
	b.Raw(reportAVPs(pcc.Report{Name: "default", Failure: pcc.ResourcesLimitation, InForce: new(pcc.Default())}))
	b.Raw((pcc.AMBRFailure | pcc.QoSChange).AVPs())
	tgpp.SessionQoS(b, mobile.Rates{Up: 5}, mobile.Class{QCI: 9, Priority: 1})
	f.Add(byte(0), []byte(b.AVPs()))

	procedures := []config.Procedure{"standard", "handshake", "rebuild", "push", "timer", "recreate", "restate"}
	const sections = "pcrf: {push_to: pcef, plans: [{name: a, fair_use: {volume: 9, ambr: {up: 1}}}]}"
	kinds := []diameter.RequestType{diameter.Initial, diameter.Update, diameter.Update, diameter.Termination}

	f.Fuzz(func(t *testing.T, choice byte, avps []byte) {
		if diameter.AVPs(avps).Check() != nil {
			return // the node refuses it
		}
		c := parseConfig(t, procedures[int(choice)%len(procedures)], sections)
		c.AccessGateways = []config.AccessGateway{{Host: "pcef"}}

		n := simnet.New(0)
		clients := &fixedPeer{body: slices.Concat(avps, success)}
		pcef := n.Add("pcef", func(h *simnet.Host) { h.Client = clients })
		n.Add("pcrf", func(h *simnet.Host) { boot(t, c, h) })

		for i, kind := range kinds {
			for _, application := range []diameter.Application{diameter.Gxx, diameter.Gx} {
				pcef.Send(0, "pcrf", clientRequest(pcef, application, kind, uint32(i), avps))
				n.Run(time.Second)
			}
		}
		if clients.answers != 8 {
			t.Fatalf("%d of 8 requests were answered", clients.answers)
		}
	})
}

// FuzzRoaming gives any AVPs to an H-PCRF in S9 and Rx requests, and to a V-PCRF in all that its H-PCRF says.
func FuzzRoaming(f *testing.F) {
	b := new(diameter.Builder)
	pcc.Provision{Install: pcc.Rules{pcc.Default()}, Remove: []string{"a"}}.Append(b, true)
	provision := b.AVPs()
	voice := slices.Concat(ueAddress, text(avp.CalledStationID, "ims"), audio(1))
	f.Add([]byte(slices.Concat(provision, decisionInfo(1, provision), voice, enforcementInfo(1, s9.Establish, voice))))

	kinds := []diameter.RequestType{diameter.Initial, diameter.Update, diameter.Termination}
	applications := []diameter.Application{diameter.S9, diameter.Rx, diameter.Gx, diameter.Gxx}

	f.Fuzz(func(t *testing.T, avps []byte) {
		if diameter.AVPs(avps).Check() != nil {
			return // the node refuses it
		}
		c := parseConfig(t, config.Standard, "pcrf: {}\n"+roamingSection(""))
		c.AccessGateways = nil

		n := simnet.New(0)
		clients := &fixedPeer{body: slices.Concat(avps, success)}
		pcef := n.Add("pcef", func(h *simnet.Host) { h.Client = clients })
		n.Add("h.home", func(h *simnet.Host) { h.Server = &fixedPeer{body: clients.body} })
		n.Add("pcrf", func(h *simnet.Host) { boot(t, c, h) })

		for i, kind := range kinds {
			for _, application := range applications {
				pcef.Send(0, "pcrf", clientRequest(pcef, application, kind, uint32(i), avps))
				n.Run(7 * time.Second)
			}
		}
		if clients.answers != 12 {
			t.Fatalf("%d of 12 requests were answered", clients.answers)
		}
	})
}
