package node

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

func endOf(a net.Addr) netip.AddrPort {
	end := a.(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(end.Addr().Unmap(), end.Port())
}

func addressOf(a net.Addr) netip.Addr { return endOf(a).Addr() }

func (l *link) capabilities(b *diameter.Builder) *diameter.Builder {
	b.Address(avp.HostIPAddress, addressOf(l.conn.LocalAddr())).Uint32(avp.VendorID, 0).Text(avp.ProductName, "Tollgate").
		Uint32(avp.OriginStateID, l.node.stateID).Uint32(avp.SupportedVendorID, avp.TGPP)
	for _, application := range l.node.applications {
		switch application {
		case diameter.Rf:
			b.Uint32(avp.AcctApplicationID, uint32(application))
		case diameter.Gy, diameter.Relay:
			b.Uint32(avp.AuthApplicationID, uint32(application))
		default:
			b.Group(avp.VendorSpecificApplicationID, func() {
				b.Uint32(avp.VendorID, avp.TGPP).Uint32(avp.AuthApplicationID, uint32(application))
			})
		}
	}
	return b
}

// learn notes what the peer announced, and reports whether we have an application in common.
func (l *link) learn(m diameter.Message) bool {
	l.realm = m.Origin().Realm
	for _, level := range append(slices.Collect(m.AVPs().All(avp.VendorSpecificApplicationID)), m.AVPs()) {
		for one := range level.Each {
			if id, ok := one.Data.Number(); ok && (one.Key == avp.AuthApplicationID.Key || one.Key == avp.AcctApplicationID.Key) {
				l.applications = append(l.applications, diameter.Application(id))
			}
		}
	}
	return l.node.agent != nil || slices.ContainsFunc(l.applications, func(a diameter.Application) bool {
		return a == diameter.Relay || slices.Contains(l.node.applications, a)
	})
}

func (l *link) baseRequest(command diameter.Command) *diameter.Builder {
	id := l.node.NextID()
	return diameter.Begin(diameter.Header{Flags: diameter.IsRequest, Command: command, HopByHop: id, EndToEnd: id}, 256).
		Origin(l.node.config.Identity)
}

func (l *link) offerCapabilities(p *peer) error {
	if _, err := l.conn.Write(l.capabilities(l.baseRequest(diameter.CapabilitiesExchange)).Message()); err != nil {
		return err
	}
	answer, err := l.read()
	if err != nil {
		return err
	}
	switch header := answer.Header(); {
	case header.Command != diameter.CapabilitiesExchange || header.Flags&diameter.IsRequest != 0:
		return errors.New("it did not answer the capabilities exchange")
	case !answer.Result().IsSuccess():
		return fmt.Errorf("it refused us with result %d", answer.Result())
	case answer.Origin().Host != p.Host:
		return fmt.Errorf("it calls itself %q: correct the peer's host in the configuration", answer.Origin().Host)
	case !l.learn(answer):
		return errors.New("it serves none of our applications")
	}
	if l.peer = p; !p.link.CompareAndSwap(nil, l) {
		return errors.New("it has connected to us meanwhile")
	}
	return nil
}

func (l *link) answerCapabilities() error {
	request, err := l.read()
	if err != nil {
		return err
	}
	if header := request.Header(); header.Command != diameter.CapabilitiesExchange || header.Flags&diameter.IsRequest == 0 {
		return errors.New("the first message is not a capabilities exchange")
	}
	caller, identity := diameter.Request{Message: request, Link: l}.Caller(), l.node.config.Identity
	// The answer is queued first: requests may follow it as soon as the link is published.
	caller.Reply(identity, l.capabilities(new(diameter.Builder).Result(diameter.Success)).AVPs())
	if fault := cmp.Or(request.AVPs().Check(), request.AVPs().Require(avp.OriginHost, avp.OriginRealm)); fault != nil {
		return l.refuse(caller, fault)
	}
	if fault := l.welcome(request); fault != nil {
		return fmt.Errorf("%q: %w", request.Origin().Host, l.refuse(caller, fault))
	}
	return nil
}

func (l *link) refuse(caller diameter.Caller, fault *diameter.Fault) error {
	_, _ = l.conn.Write(caller.Answer(l.node.config.Identity, l.capabilities(new(diameter.Builder).Raw(fault.AVPs())).AVPs()))
	return fault
}

// welcome makes this the link of the peer that the request names, if it may be.
func (l *link) welcome(request diameter.Message) *diameter.Fault {
	p := l.node.peer(request.Origin().Host)
	if p == nil {
		return &diameter.Fault{Result: diameter.UnknownPeer, Reason: "not a configured peer"}
	}
	source := addressOf(l.conn.RemoteAddr())
	secure, isTLS := l.conn.(*tls.Conn)
	switch {
	case len(p.Sources) > 0 && !slices.ContainsFunc(p.Sources, func(network netip.Prefix) bool { return network.Contains(source) }):
		return &diameter.Fault{Result: diameter.UnknownPeer, Reason: "not one of the peer's source addresses"}
	case p.TLS && !isTLS:
		return &diameter.Fault{Result: diameter.UnknownPeer, Reason: "the peer must use TLS"}
	case isTLS && secure.ConnectionState().PeerCertificates[0].VerifyHostname(string(p.Host)) != nil:
		return &diameter.Fault{Result: diameter.UnknownPeer, Reason: "the certificate is for another host"}
	case !l.learn(request):
		return &diameter.Fault{Result: diameter.NoCommonApplication, Reason: "no application in common"}
	case p.dialling.Load() && l.node.config.Identity.Host < p.Host: // RFC 6733, 5.6.4
		return &diameter.Fault{Result: diameter.ElectionLost, Reason: "our own connection is under way"}
	}
	// A peer that has restarted leaves a dead link behind; a probe finds that out.
	if old := p.link.Load(); old != nil {
		old.heard.Store(false)
		old.probe()
		select {
		case <-old.closed:
		case <-time.After(time.Second):
			if !old.heard.Load() { // as when it is frozen or cut off, and this is its standby
				_ = old.conn.Close()
				<-old.closed
			}
		}
	}
	if l.peer = p; !p.link.CompareAndSwap(nil, l) {
		return &diameter.Fault{Result: diameter.ElectionLost, Reason: "the peer is already connected"}
	}
	return nil
}
