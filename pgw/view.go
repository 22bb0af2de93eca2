package pgw

import (
	"fmt"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

var phaseNames = [...]string{askingPolicy: "opening", askingCredit: "opening", active: "active", releasing: "releasing"}

func textOf[Value interface {
	IsValid() bool
	String() string
}](value Value) string {
	if !value.IsValid() {
		return ""
	}
	return value.String()
}

func (s *session) summary() api.Summary {
	c, volume := &s.Connection, s.kernelVolume()
	return api.Summary{
		ID: sessionID(s.Key), IMSI: c.IMSI, MSISDN: c.MSISDN, APN: string(c.APN), Address: textOf(c.Address), Prefix: textOf(c.Prefix),
		State: phaseNames[s.Phase], Roaming: c.Roaming.String(), Started: c.Started.UTC(), Up: volume.Up, Down: volume.Down,
	}
}

// maxShown is how many of the latest messages a view has.
const maxShown = 200

func messagesOf(events []event) (messages []api.Message) {
	for _, e := range events[max(0, len(events)-maxShown):] {
		messages = append(messages, e.view())
	}
	return messages
}

var gateNames = [...]string{0: "open", flow.Downlink: "uplink", flow.Uplink: "downlink", flow.Both: "closed"}

func (t turn) view() api.Session {
	c := &t.Connection
	v := api.Session{
		Summary: t.summary(), ServingNode: textOf(t.Control.Address), PCRF: string(t.Policy.Gx.Server), AMBR: api.Rates(c.AMBR),
		Quotas: t.Charging.Quotas(&t.kernel), Drops: t.kernel.Drops(),
		Messages: messagesOf(slices.DeleteFunc(t.m.history.of(subscriberOf(c), []uint32{t.Key}), func(e event) bool { return e.key != t.Key })),
	}
	for _, b := range t.Bearers {
		v.Bearers = append(v.Bearers, api.Bearer{EBI: b.EBI, QCI: b.QoS.Class.QCI, TEID: b.TEID, Peer: fmt.Sprint(b.Peer.Address, " ", b.Peer.TEID)})
	}
	for i := range t.Policy.Rules {
		r := &t.Policy.Rules[i]
		need := t.need(r, c.QoS.Class)
		rule := api.Rule{
			Name: r.Name, Precedence: r.Precedence, Gate: gateNames[r.Closed], RatingGroup: need.Group, Online: need.Online && !c.Emergency,
			QCI: classOf(r, c.QoS.Class).QCI, Maximum: api.Rates(r.QoS.Maximum), InForce: !r.Inactive,
		}
		for _, filter := range r.Filters {
			rule.Filters = append(rule.Filters, filter.Written())
		}
		v.Rules = append(v.Rules, rule)
	}
	v.Findings = t.findings(v.Drops)
	return v
}
