//go:build !noroot

package acceptance

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Short ways to write AVPs, and to read them.

func join(parts ...diameter.AVPs) diameter.AVPs { return slices.Concat(parts...) }

func number(d *avp.Definition, n uint64) diameter.AVPs {
	if d.Shape == avp.Octets8 {
		return new(diameter.Builder).Uint64(d, n).AVPs()
	}
	return new(diameter.Builder).Uint32(d, uint32(n)).AVPs()
}

func text(d *avp.Definition, value string) diameter.AVPs {
	return new(diameter.Builder).Text(d, value).AVPs()
}

func instant(d *avp.Definition, in time.Duration) diameter.AVPs {
	return new(diameter.Builder).Time(d, mobile.Now().Add(in)).AVPs()
}

func group(d *avp.Definition, members ...diameter.AVPs) diameter.AVPs {
	b := new(diameter.Builder)
	return b.Group(d, func() { b.Raw(join(members...)) }).AVPs()
}

func success(parts ...diameter.AVPs) diameter.AVPs {
	return join(diameter.Success.Body(), join(parts...))
}

// rule defines a rule for one UDP port of the internet, or for everything if that is zero.
func rule(name string, ratingGroup uint64, port uint16, more ...diameter.AVPs) diameter.AVPs {
	description, precedence := "permit out ip from any to assigned", uint64(1000)
	if port != 0 {
		description = fmt.Sprintf("permit out 17 from any %d to assigned", port)
		precedence = 10
	}
	return group(avp.ChargingRuleDefinition, text(avp.ChargingRuleName, name), join(more...),
		number(avp.RatingGroup, ratingGroup), number(avp.Precedence, precedence),
		group(avp.FlowInformation, text(avp.FlowDescription, description), number(avp.FlowDirection, 3)))
}

func install(parts ...diameter.AVPs) diameter.AVPs { return group(avp.ChargingRuleInstall, parts...) }

func remove(name string) diameter.AVPs {
	return group(avp.ChargingRuleRemove, text(avp.ChargingRuleName, name))
}

func qos(qci uint64, more ...diameter.AVPs) diameter.AVPs {
	return group(avp.QoSInformation, number(avp.QoSClassIdentifier, qci),
		group(avp.AllocationRetentionPriority, number(avp.PriorityLevel, 2)), join(more...))
}

func octets(n uint64) diameter.AVPs {
	return group(avp.GrantedServiceUnit, number(avp.CCTotalOctets, n))
}

func credit(ratingGroup uint64, parts ...diameter.AVPs) diameter.AVPs {
	return group(avp.MSCC, number(avp.RatingGroup, ratingGroup), join(parts...))
}

func finalUnit(action uint64, more ...diameter.AVPs) diameter.AVPs {
	return group(avp.FinalUnitIndication, number(avp.FinalUnitAction, action), join(more...))
}

func typeOf(m diameter.Message) diameter.RequestType {
	return diameter.RequestType(m.AVPs().Uint32Or(avp.CCRequestType, 0))
}

// ccrs returns the credit-control requests of one type that a peer has had.
func ccrs(peer *sim.Peer, kind diameter.RequestType) []diameter.Message {
	return slices.DeleteFunc(peer.Requests(diameter.CreditControl), func(m diameter.Message) bool {
		return typeOf(m) != kind
	})
}

// nth waits for a peer's nth request of one type, from 1.
func (b *testbed) nth(peer *sim.Peer, kind diameter.RequestType, n int) diameter.Message {
	b.Helper()
	b.await(fmt.Sprintf("request %d of type %d at %s", n, kind, peer.Host), func() bool {
		return len(ccrs(peer, kind)) >= n
	})
	return ccrs(peer, kind)[n-1]
}

// show prints the AVPs of one kind, as in "Rating-Group=1 Used-Service-Unit{CC-Time=2}", leaving out the directions of
// usage.
func show(m diameter.Message, kinds ...*avp.Definition) string {
	var b diameter.Builder
	for _, kind := range kinds {
		b.Copy(m.AVPs(), kind)
	}
	return showAll(b.AVPs())
}

func showAll(avps diameter.AVPs) string {
	var parts []string
	for one := range avps.Each {
		switch d := avp.Lookup(one.Key); {
		case d == avp.CCInputOctets || d == avp.CCOutputOctets:
		case d.Shape == avp.Grouped:
			parts = append(parts, cmp.Or(shortNames[d], d.Name)+"{"+showAll(one.Data)+"}")
		case d.Shape == avp.Variable:
			parts = append(parts, cmp.Or(shortNames[d], d.Name)+"="+string(one.Data))
		default:
			n, _ := one.Data.Number()
			parts = append(parts, fmt.Sprint(cmp.Or(shortNames[d], d.Name), "=", n))
		}
	}
	return strings.Join(parts, " ")
}

var shortNames = map[*avp.Definition]string{
	avp.MSCC: "credit", avp.RequestedServiceUnit: "ask", avp.UsedServiceUnit: "used", avp.GrantedServiceUnit: "granted",
	avp.CCTotalOctets: "octets",
	avp.RatingGroup:   "group", avp.ReportingReason: "reason", avp.ResultCode: "result",
	avp.ChargingRuleReport: "report",
	avp.ChargingRuleName:   "rule",
	avp.PCCRuleStatus:      "status", avp.RuleFailureCode: "failure", avp.EventTrigger: "event",
	avp.FinalUnitIndication: "final", avp.FinalUnitAction: "action",
}

// script answers a peer's first and later requests with the given bodies in turn, the last from then on. Terminations
// succeed.
func script(peer *sim.Peer, bodies ...diameter.AVPs) {
	peer.Handle(func(m diameter.Message) diameter.AVPs {
		if typeOf(m) == diameter.Termination {
			return success()
		}
		body := bodies[0]
		bodies = bodies[min(1, len(bodies)-1):]
		return body
	})
}

// policy has the PCRF give every new session these AVPs.
func (b *testbed) policy(parts ...diameter.AVPs) {
	b.pcrf.Handle(func(m diameter.Message) diameter.AVPs {
		if typeOf(m) == diameter.Initial {
			return success(parts...)
		}
		return success()
	})
}

// push sends a request on the newest session that was opened with a peer.
func (b *testbed) push(peer *sim.Peer, command diameter.Command, parts ...diameter.AVPs) diameter.Message {
	opened := ccrs(peer, diameter.Initial)
	last := opened[len(opened)-1]
	return must(peer.Exchange(b.Context(),
		peer.Begin(command, last.Header().Application, last.SessionID()).Raw(join(parts...)).Message()))
}
