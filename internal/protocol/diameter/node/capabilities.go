package node

import (
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

const (
	productName = "Tollgate"
	noVendor    = 0 // the Vendor-Id that is to be ignored (RFC 6733, 5.3.3)

	// staleLinkTimeout is how long a peer's link has to answer a probe, when that peer connects again.
	staleLinkTimeout = time.Second
	// settleTime is how long a new link to a server that debits every copy stays unused. Erlang's diameter drops a
	// request that comes right behind its Capabilities-Exchange-Answer, and such a report could not be repeated.
	settleTime = 100 * time.Millisecond
)

// requestCapabilities is the initiator's side of the capabilities exchange (RFC 6733, 5.3). If it succeeds, this is
// the peer's link.
func (l *link) requestCapabilities(p *peer) error {
	request := l.beginRequest(diameter.CapabilitiesExchange)
	l.appendCapabilities(request)
	if _, err := l.conn.Write(p.profile().Rewrite(request.Message())); err != nil {
		return err
	}

	answer, err := l.read()
	if err != nil {
		return err
	}
	header := answer.Header()
	if header.Command != diameter.CapabilitiesExchange || header.IsRequest() {
		return errors.New("it did not answer the capabilities exchange")
	}
	if result := answer.Result(); !result.IsSuccess() {
		return fmt.Errorf("it refused us with result %d", result)
	}
	if host := answer.Origin().Host; host != p.Host {
		return fmt.Errorf("it calls itself %q: correct the peer's host in the configuration", host)
	}

	l.readCapabilities(answer)
	if !l.hasCommonApplication() {
		return errors.New("it serves none of our applications")
	}
	l.describePeer(p)
	if p.profile().Duplicates == diameter.DuplicatesDebited {
		time.Sleep(settleTime)
	}
	published := l.publish(p)
	if !published {
		return errors.New("it has connected to us meanwhile")
	}
	return nil
}

// answerCapabilities is the responder's side. If it succeeds, this is the link of the peer that the request names.
func (l *link) answerCapabilities() error {
	request, err := l.read()
	if err != nil {
		return err
	}
	header := request.Header()
	if header.Command != diameter.CapabilitiesExchange || !header.IsRequest() {
		return errors.New("the first message is not a capabilities exchange")
	}

	// The answer is queued first: requests may follow it as soon as the link is published. The queue of a link that
	// is refused is never written.
	caller := diameter.Request{Message: request}.Caller()
	answer := caller.Answer(l.node.config.Identity, l.capabilitiesAnswer(diameter.Success.Body()))
	l.send(l.node.peer(request.Origin().Host).profile().Rewrite(answer))

	if fault := checkCapabilitiesRequest(request.AVPs()); fault != nil {
		l.refuse(request, fault)
		return fault
	}
	if fault := l.admit(request); fault != nil {
		l.refuse(request, fault)
		return fmt.Errorf("%q: %w", request.Origin().Host, fault)
	}
	return nil
}

func checkCapabilitiesRequest(avps diameter.AVPs) *diameter.Fault {
	if fault := avps.Check(); fault != nil {
		return fault
	}
	return avps.Require(avp.OriginHost, avp.OriginRealm)
}

// refuse writes a failed Capabilities-Exchange-Answer, past the queue.
func (l *link) refuse(request diameter.Message, fault *diameter.Fault) {
	caller := diameter.Request{Message: request}.Caller()
	_, _ = l.conn.Write(caller.Answer(l.node.config.Identity, l.capabilitiesAnswer(fault.AVPs())))
}

// admit makes this the link of the peer that the request names, if it may be.
func (l *link) admit(request diameter.Message) *diameter.Fault {
	p := l.node.peer(request.Origin().Host)
	if err := l.authenticate(p); err != nil {
		return &diameter.Fault{Result: diameter.UnknownPeer, Reason: err.Error()}
	}

	l.readCapabilities(request)
	if !l.hasCommonApplication() {
		return &diameter.Fault{Result: diameter.NoCommonApplication, Reason: "no application in common"}
	}

	// When both have dialled, the connection that the host with the lower name made is kept (RFC 6733, 5.6.4).
	if p.dialling.Load() && l.node.config.Identity.Host < p.Host {
		return &diameter.Fault{Result: diameter.ElectionLost, Reason: "our own connection is under way"}
	}
	if old := p.link.Load(); old != nil {
		old.closeIfStale()
	}
	if p.link.Load() == nil {
		l.describePeer(p)
	}
	published := l.publish(p)
	if !published {
		return &diameter.Fault{Result: diameter.ElectionLost, Reason: "the peer is already connected"}
	}
	return nil
}

// authenticate says why the connection cannot be from the peer that it claims to be, which is nil if unknown.
func (l *link) authenticate(p *peer) error {
	if p == nil {
		return errors.New("not a configured peer")
	}
	if !p.acceptsSource(l.remote.Addr()) {
		return errors.New("not one of the peer's source addresses")
	}

	tlsConn, isTLS := l.conn.(*tls.Conn)
	if !isTLS {
		if p.TLS {
			return errors.New("the peer must use TLS")
		}
		return nil
	}
	certificate := tlsConn.ConnectionState().PeerCertificates[0] // the listener requires one
	if certificate.VerifyHostname(string(p.Host)) != nil {
		return errors.New("the certificate is for another host")
	}
	return nil
}

// closeIfStale probes a link whose peer has connected again, and returns once it has closed or has proved alive.
// A peer that has restarted leaves a dead link behind, and resets it when probed. One that is frozen or cut off, and
// whose standby is connecting, says nothing.
func (l *link) closeIfStale() {
	l.received.Store(false)
	l.probe()
	select {
	case <-l.closed:
	case <-time.After(staleLinkTimeout):
		if !l.received.Load() {
			_ = l.conn.Close()
			<-l.closed
		}
	}
}

// publish makes this the peer's link, unless it has one.
func (l *link) publish(p *peer) bool {
	l.peer = p
	return p.link.CompareAndSwap(nil, l)
}

// capabilitiesAnswer returns the body of a Capabilities-Exchange-Answer that begins with a result.
func (l *link) capabilitiesAnswer(result diameter.AVPs) diameter.AVPs {
	b := new(diameter.Builder)
	b.Raw(result)
	l.appendCapabilities(b)
	return b.AVPs()
}

func (l *link) appendCapabilities(b *diameter.Builder) {
	b.Address(avp.HostIPAddress, l.local.Addr())
	b.Uint32(avp.VendorID, noVendor)
	b.Text(avp.ProductName, productName)
	b.Uint32(avp.OriginStateID, l.node.stateID)
	b.Uint32(avp.SupportedVendorID, avp.TGPP)

	for _, application := range l.node.applications {
		switch application {
		case diameter.Rf:
			b.Uint32(avp.AcctApplicationID, uint32(application))
		case diameter.Gy, diameter.Relay:
			b.Uint32(avp.AuthApplicationID, uint32(application))
		default:
			b.Group(avp.VendorSpecificApplicationID, func() {
				b.Uint32(avp.VendorID, avp.TGPP)
				b.Uint32(avp.AuthApplicationID, uint32(application))
			})
		}
	}
}

// readCapabilities notes what the peer announces.
func (l *link) readCapabilities(m diameter.Message) {
	l.realm = m.Origin().Realm
	l.stateID = m.AVPs().Uint32Or(avp.OriginStateID, 0)
	name := m.AVPs().Find(avp.ProductName)
	l.productName = string(name[:min(len(name), maxProductName)])
	for group := range m.AVPs().All(avp.VendorSpecificApplicationID) {
		l.readApplications(group)
	}
	l.readApplications(m.AVPs())
}

func (l *link) readApplications(avps diameter.AVPs) {
	for one := range avps.Each {
		if one.Key != avp.AuthApplicationID.Key && one.Key != avp.AcctApplicationID.Key {
			continue
		}
		if id, ok := one.Data.Number(); ok {
			l.applications = append(l.applications, diameter.Application(id))
		}
	}
}

// advertises reports whether the peer has announced an application by its own identifier.
func (l *link) advertises(application diameter.Application) bool {
	return slices.Contains(l.applications, application)
}

// hasCommonApplication reports whether there is any use for the link. A relay has every application.
func (l *link) hasCommonApplication() bool {
	if l.node.agent != nil || l.advertises(diameter.Relay) {
		return true
	}
	return slices.ContainsFunc(l.node.applications, l.advertises)
}
