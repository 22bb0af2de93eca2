package sim

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/tollgate-pgw/tollgate/internal/diameter"
	"github.com/tollgate-pgw/tollgate/internal/diameter/avp"
	"github.com/tollgate-pgw/tollgate/policy/registry"
)

// AccessGateway is the policy side of a trusted access gateway: it asks for, and is pushed, QoS rules over Gxx.
type AccessGateway struct {
	*Peer

	state    sync.Mutex
	policies map[diameter.SessionID]*Policy
}

// Policy is what an access gateway has been told about one connection.
type Policy struct {
	Address netip.Addr
	Rules   []string
}

// NewAccessGateway returns one that is not yet connected.
func NewAccessGateway(host diameter.Host) *AccessGateway {
	g := &AccessGateway{Peer: NewPeer(host, diameter.Gxx), policies: map[diameter.SessionID]*Policy{}}
	g.Handle(func(push diameter.Message) diameter.AVPs {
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
	b := g.Begin(diameter.CreditControl, diameter.Gxx, diameter.SessionID(fmt.Sprintf("%s;1;%d", g.Host, g.serial.Add(1))))
	b.Uint32(avp.CCRequestType, kind).Uint32(avp.CCRequestNumber, 0).Text(avp.CalledStationID, apn).Group(avp.SubscriptionID, func() {
		b.Uint32(avp.SubscriptionIDType, map[bool]uint32{false: imsi, true: nai}[strings.Contains(user, "@")]).Text(avp.SubscriptionIDData, user)
	})
	answer, err := g.Exchange(ctx, b.Message())
	if err == nil && !answer.Result().IsSuccess() {
		err = fmt.Errorf("%s was refused with result %d", g.Host, answer.Result())
	}
	return answer, err
}

// Open opens a control session for a user, who is an IMSI or an NAI, and returns the address in the answer, if any.
func (g *AccessGateway) Open(ctx context.Context, user, apn string) (netip.Addr, error) {
	answer, err := g.ask(ctx, uint32(diameter.Initial), user, apn)
	if err != nil {
		return netip.Addr{}, err
	}
	g.apply(answer)
	return answer.AVPs().Address(avp.FramedIPAddress), nil
}

// Register tells a location registry that it carries a user.
func (g *AccessGateway) Register(ctx context.Context, user string) error {
	_, err := g.ask(ctx, uint32(registry.Event), user, "")
	return err
}
