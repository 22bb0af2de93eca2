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

	state    sync.Mutex                    // guards the maps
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

// apply takes in the rules, or the release, that an answer or a Re-Auth-Request carries.
func (g *AccessGateway) apply(m diameter.Message) {
	g.state.Lock()
	defer g.state.Unlock()

	avps := m.AVPs()
	if avps.Has(avp.SessionReleaseCause) {
		g.release(m.SessionID())
		return
	}
	if !avps.Has(avp.CalledStationID) {
		return
	}

	p := cmp.Or(g.policies[m.SessionID()], new(Policy))
	g.policies[m.SessionID()] = p
	p.Address = avps.Address(avp.FramedIPAddress)
	for name := range avps.Find(avp.QoSRuleRemove).All(avp.QoSRuleName) {
		p.Rules = slices.DeleteFunc(p.Rules, func(rule string) bool { return rule == string(name) })
	}
	for definition := range avps.Find(avp.QoSRuleInstall).All(avp.QoSRuleDefinition) {
		p.Rules = append(p.Rules, definition.Text(avp.QoSRuleName))
	}
	slices.Sort(p.Rules)
	p.Rules = slices.Compact(p.Rules)
}

// release ends a session at the server's request. The caller holds the lock.
func (g *AccessGateway) release(session diameter.SessionID) {
	delete(g.policies, session)
	for apn, id := range g.opened {
		if id == session {
			delete(g.opened, apn)
			// The server is waiting for the Re-Auth-Answer, which must not wait for this request.
			go func() { _ = g.terminate(context.Background(), id) }()
		}
	}
}

// Rules returns the names of the rules that it has for a UE's address.
func (g *AccessGateway) Rules(ue netip.Addr) []string {
	g.state.Lock()
	defer g.state.Unlock()
	for _, p := range g.policies {
		if p.Address == ue {
			return slices.Clone(p.Rules)
		}
	}
	return nil
}

func (g *AccessGateway) ask(ctx context.Context, kind uint32, user string, apn string) (diameter.Message, error) {
	const endUserIMSI, endUserNAI = 1, 3 // Subscription-Id-Type, RFC 8506
	idType := uint32(endUserIMSI)
	if strings.Contains(user, "@") {
		idType = endUserNAI
	}

	b := new(diameter.Builder)
	b.Uint32(avp.CCRequestType, kind)
	b.Uint32(avp.CCRequestNumber, 0)
	b.Text(avp.CalledStationID, apn)
	b.Group(avp.SubscriptionID, func() {
		b.Uint32(avp.SubscriptionIDType, idType)
		b.Text(avp.SubscriptionIDData, user)
	})
	answer, err := g.Ask(ctx, diameter.CreditControl, g.NewSession(), b.AVPs())
	return answer, Succeeded(answer, err)
}

func (g *AccessGateway) terminate(ctx context.Context, id diameter.SessionID) error {
	b := new(diameter.Builder)
	b.Uint32(avp.CCRequestType, uint32(diameter.Termination))
	b.Uint32(avp.CCRequestNumber, 1)
	return Succeeded(g.Ask(ctx, diameter.CreditControl, id, b.AVPs()))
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
	_, err := g.ask(ctx, uint32(registry.EventRequest), user, "")
	return err
}
