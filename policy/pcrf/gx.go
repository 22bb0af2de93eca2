package pcrf

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/gxx"
	"github.com/tollgate-pgw/tollgate/policy/internal/ipcan"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// session is a Gx session.
type session struct {
	Served        server.Session `cbor:"1,keyasint,omitzero"`
	APN           mobile.APN     `cbor:"2,keyasint,omitzero"`
	Address       netip.Addr     `cbor:"3,keyasint,omitzero"`
	RAT           mobile.RAT     `cbor:"4,keyasint,omitzero"`
	Network       mobile.PLMN    `cbor:"5,keyasint,omitzero"`
	Subscribed    pcc.SessionQoS `cbor:"6,keyasint,omitzero"`
	Held          pcc.Policy     `cbor:"7,keyasint,omitzero"` // what the gateway is believed to enforce
	Previous      *pcc.Policy    `cbor:"8,keyasint,omitzero"` // what it had before the last offer, under the procedures that keep that
	SettleAt      mobile.Time    `cbor:"9,keyasint,omitzero"` // until then, or its next request, the outcome of the last offer is open
	Push          *server.Push   `cbor:"10,keyasint,omitzero"`
	Pushed        pcc.Provision  `cbor:"11,keyasint,omitzero"`
	Released      bool           `cbor:"12,keyasint,omitzero"` // the push that is out ends the session
	Equivalent    *pcc.Policy    `cbor:"13,keyasint,omitzero"` // to be offered instead of the plan, once
	Refused       uint32         `cbor:"14,keyasint,omitzero"` // a digest of the policy that failed
	RetryAt       mobile.Time    `cbor:"15,keyasint,omitzero"`
	Monitored     bool           `cbor:"16,keyasint,omitzero"`
	Confirmations *confirmations `cbor:"17,keyasint,omitzero"`
	Pulled        *pcc.Provision `cbor:"18,keyasint,omitzero"` // in the last answer, which only another request proves to have arrived
	Prefix        netip.Prefix   `cbor:"19,keyasint,omitzero"`
	Visited       *visitor       `cbor:"20,keyasint,omitzero"`
	MSISDN        mobile.MSISDN  `cbor:"21,keyasint,omitzero"`
}

func (x *session) keys() ipcan.Keys {
	return ipcan.Keys{MSISDN: x.MSISDN, APN: x.APN, Address: x.Address, Prefix: x.Prefix}
}

// settled reports whether no change is under way that could yet alter the belief.
func (x *session) settled() bool { return x.Push == nil && x.SettleAt == 0 }

// armed are the events that can change a session's plan, or that the procedures need.
const armed = pcc.RATChange | pcc.PLMNChange | pcc.AccessGatewayChange | pcc.QoSChange | pcc.DefaultQoSChange |
	pcc.SuccessfulAllocation | pcc.UsageReport | pcc.AMBRFailure | pcc.DefaultQoSFailure | pcc.OutOfCredit | pcc.ReallocationOfCredit

func (r *subscriber) session(id diameter.SessionID) *session {
	return first(r.Sessions, func(x *session) bool { return x.Served.ID == id })
}

func (r *subscriber) connections() []*session {
	return slices.DeleteFunc(slices.Clone(r.Sessions), func(x *session) bool { return x.Served.Ended })
}

// connection returns the newest session on an APN, or on any if none is named.
func (r *subscriber) connection(apn mobile.APN) *session {
	for _, x := range slices.Backward(r.Sessions) {
		if !x.Served.Ended && (x.Served.Answer != nil || x.Served.ServerInitiated) && (apn == "" || x.APN == apn) {
			return x
		}
	}
	return nil
}

func (v visit) add(x *session) {
	r := v.Record
	// So many open sessions can only be those of gateways that never ended them.
	if !server.MakeRoom(&r.Sessions, func(x *session) *server.Session { return &x.Served }) {
		r.Sessions = r.Sessions[1:]
	}
	r.Sessions = append(r.Sessions, x)
}

func (v visit) takeGx(request diameter.Request) {
	x, avps, network := v.Record.session(request.SessionID()), request.AVPs(), v.gx.Network
	switch {
	case x == nil && server.TypeOf(request) == diameter.Initial:
		v.open(request)
	case x == nil:
		client.Reply(v.Step, network, request.Caller(), diameter.UnknownSession.Body())
	case x.Served.Admit(v.Step, network, request):
		x.Served.Take(v.Step, request)
		v.countUsage(x, avps)
		v.passEvents(x, avps)
		b := new(diameter.Builder).Result(diameter.Success)
		if !x.Served.Ended {
			v.update(b, x, avps)
		}
		x.Served.Reply(v.Step, network, b.AVPs())
	}
}

func (v visit) learn(x *session, avps diameter.AVPs) {
	x.RAT, x.Address = cmp.Or(tgpp.ReadRAT(avps), x.RAT), cmp.Or(avps.Address(avp.FramedIPAddress), x.Address)
	if avps.Has(avp.FramedIPv6Prefix) {
		x.Prefix = ipcan.Read(avps).Prefix
	}
	if network := avps.Text(avp.SGSNMCCMNC); mobile.Digits(network, 5, 6) {
		x.Network = mobile.PLMN(network)
	}
	// Every request repeats the address, which must not undo a later move that we have heard of otherwise.
	if x.Served.Number == 0 || pcc.ReadEvents(avps)&pcc.AccessGatewayChange != 0 {
		v.Record.AccessGateway = cmp.Or(v.Config().AccessGateway(gxx.ReadAddress(avps)), v.Record.AccessGateway)
	}
}

func (v visit) open(request diameter.Request) {
	avps := request.AVPs()
	x := &session{Served: server.Open(v.Step, request), APN: mobile.NormalAPN(avps.Text(avp.CalledStationID))}
	_, x.MSISDN = tgpp.ReadSubscriber(avps)
	v.learn(x, avps)
	tgpp.ReadSessionQoS(avps, &x.Subscribed.AMBR, &x.Subscribed.Class)
	x.Held.Grade = x.Subscribed
	p, terms := v.planFor(x), v.agreement()
	if apn := x.APN; v.Config().Gateway != nil && v.Config().Gateway.APN(apn) != nil && v.Config().Gateway.APN(apn).Emergency || avps.Has(avp.SubsessionID) {
		terms = nil // an emergency is the visited network's own business, and a subsession has come home already
	}
	if p == nil && terms == nil || len(x.APN) > 100 {
		x.Served.Reply(v.Step, v.gx.Network, diameter.UserUnknown.Body())
		return
	}
	v.add(x)
	b := diameter.NewBuilder(512).Result(diameter.Success)
	if features, offered := pcc.CommonFeatures(avps); offered {
		features.Append(b)
	}
	if avps.Uint32Or(avp.NetworkRequestSupport, 0) == 1 {
		const handsetAndNetwork = 2
		b.Uint32(avp.BearerControlMode, handsetAndNetwork)
	}
	if terms != nil {
		x.Visited = &visitor{Greeting: b.AVPs()}
		v.askHome(terms, request, x.APN)
		return
	}
	x.Served.Reply(v.Step, v.gx.Network, v.introduce(b, x, p).AVPs())
}

// introduce appends a new session's whole policy.
func (v visit) introduce(b *diameter.Builder, x *session, p *plan) *diameter.Builder {
	if armed.Append(b); p.grant != nil {
		(p.grant.Armed &^ armed &^ pcc.NoEventTriggers).Append(b)
	}
	tgpp.ChargingFunctions(b, p.OCS)
	offer := x.Held.ProvisionFor(v.wanted(x, p))
	offer.Append(b, false)
	x.Previous, x.Held = new(x.Held), x.Held.With(offer)
	v.monitor(b, x, p)
	return b
}

// update takes a later request, and appends what its answer is to change.
func (v visit) update(b *diameter.Builder, x *session, avps diameter.AVPs) {
	events := pcc.ReadEvents(avps)
	v.learn(x, avps)
	v.absorb(x, avps)
	if x.Pulled = nil; !x.Confirmations.awaited() {
		x.SettleAt = 0
	}
	if v.procedure(x) != config.Standard { // such a gateway sends no request while a change is under way
		x.Previous = nil
	}
	p := v.planFor(x)
	if p == nil {
		return
	}
	if events&(pcc.QoSChange|pcc.DefaultQoSChange) != 0 {
		// The gateway will take what it asked for, unless this answer says otherwise.
		tgpp.ReadSessionQoS(avps, &x.Subscribed.AMBR, &x.Subscribed.Class)
		x.Held.Grade = v.wanted(x, p).Grade
		tgpp.SessionQoS(b, x.Held.Grade.AMBR, x.Held.Grade.Class)
	}
	v.monitor(b, x, p)
	if offer := v.nextOffer(x, p); !offer.Empty() && v.procedure(x) != config.Push {
		offer.Append(b, v.procedure(x) == config.Handshake || v.procedure(x) == config.Standard)
		v.assume(x, offer)
		x.Pulled = &offer
		x.SettleAt = v.Step.Now.Add(v.Config().PCRF.Settle)
	}
}
