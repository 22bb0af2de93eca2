package sim

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/policy/registry"
)

// AccessGateway is the policy side of a trusted access gateway: it asks for, and is pushed, QoS rules over Gxx.
type AccessGateway struct {
	*Client

	state    sync.Mutex
	opened   map[string]diameter.SessionID // by APN
	policies map[diameter.SessionID]*Policy
}

// Policy is what an access gateway has been told about one connection.
type Policy struct {
	Address netip.Addr
	Rules   []string
}

// NewAccessGateway returns one that is not yet connected.
func NewAccessGateway(host diameter.Host) *AccessGateway {
	g := &AccessGateway{policies: map[diameter.SessionID]*Policy{}, opened: map[string]diameter.SessionID{}}
	g.Client = NewClient(host, diameter.Gxx, func(push diameter.Message) diameter.AVPs {
		g.apply(push)
		return diameter.Success.Body()
	})
	return g
}

func (g *AccessGateway) apply(m diameter.Message) {
	g.state.Lock()
	defer g.state.Unlock()
	avps, p := m.AVPs(), cmp.Or(g.policies[m.SessionID()], new(Policy))
	if avps.Has(avp.SessionReleaseCause) {
		delete(g.policies, m.SessionID())
		for apn, id := range g.opened {
			if id == m.SessionID() {
				delete(g.opened, apn)
				go func() { _ = g.terminate(context.Background(), id) }() // the server is waiting for this answer, not for that request
			}
		}
		return
	}
	if !avps.Has(avp.CalledStationID) {
		return
	}
	g.policies[m.SessionID()], p.Address = p, avps.Address(avp.FramedIPAddress)
	for name := range avps.Find(avp.QoSRuleRemove).All(avp.QoSRuleName) {
		p.Rules = slices.DeleteFunc(p.Rules, func(rule string) bool { return rule == string(name) })
	}
	for definition := range avps.Find(avp.QoSRuleInstall).All(avp.QoSRuleDefinition) {
		p.Rules = append(p.Rules, definition.Text(avp.QoSRuleName))
	}
	slices.Sort(p.Rules)
	p.Rules = slices.Compact(p.Rules)
}

// Rules returns the names of the rules that it has for a handset's address.
func (g *AccessGateway) Rules(handset netip.Addr) []string {
	g.state.Lock()
	defer g.state.Unlock()
	for _, p := range g.policies {
		if p.Address == handset {
			return slices.Clone(p.Rules)
		}
	}
	return nil
}

func (g *AccessGateway) ask(ctx context.Context, kind uint32, user string, apn string) (diameter.Message, error) {
	const imsi, nai = 1, 3
	b := new(diameter.Builder)
	b.Uint32(avp.CCRequestType, kind).Uint32(avp.CCRequestNumber, 0).Text(avp.CalledStationID, apn).Group(avp.SubscriptionID, func() {
		b.Uint32(avp.SubscriptionIDType, map[bool]uint32{false: imsi, true: nai}[strings.Contains(user, "@")]).Text(avp.SubscriptionIDData, user)
	})
	answer, err := g.Ask(ctx, diameter.CreditControl, g.NewSession(), b.AVPs())
	return answer, Succeeded(answer, err)
}

func (g *AccessGateway) terminate(ctx context.Context, id diameter.SessionID) error {
	body := new(diameter.Builder).Uint32(avp.CCRequestType, uint32(diameter.Termination)).Uint32(avp.CCRequestNumber, 1)
	return Succeeded(g.Ask(ctx, diameter.CreditControl, id, body.AVPs()))
}

// End ends the last session that it opened for an APN, unless the server has released it.
func (g *AccessGateway) End(ctx context.Context, apn string) error {
	g.state.Lock()
	id, open := g.opened[apn]
	delete(g.opened, apn)
	delete(g.policies, id)
	g.state.Unlock()
	if !open {
		return nil
	}
	return g.terminate(ctx, id)
}

// Open opens a control session for a user, who is an IMSI or an NAI, and returns the address in the answer, if any.
func (g *AccessGateway) Open(ctx context.Context, user, apn string) (netip.Addr, error) {
	answer, err := g.ask(ctx, uint32(diameter.Initial), user, apn)
	if err != nil {
		return netip.Addr{}, err
	}
	g.apply(answer)
	g.state.Lock()
	defer g.state.Unlock()
	g.opened[apn] = answer.SessionID()
	return answer.AVPs().Address(avp.FramedIPAddress), nil
}

// Register tells a location registry that it carries a user.
func (g *AccessGateway) Register(ctx context.Context, user string) error {
	_, err := g.ask(ctx, uint32(registry.Event), user, "")
	return err
}
