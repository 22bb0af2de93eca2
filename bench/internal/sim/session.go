package sim

import (
	"context"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/tollgate-pgw/tollgate/internal/gtp"
	"github.com/tollgate-pgw/tollgate/internal/lab"
	"github.com/tollgate-pgw/tollgate/internal/mobile"
)

func (s *Session) tunnel(ebi mobile.EBI) mobile.Tunnel {
	return mobile.Tunnel{Address: s.sgw.Address, TEID: s.Local + mobile.TEID(ebi)}
}

// obey carries out a request of the gateway's, or refuses it, and returns the response. A deletion is never refused.
func (s *Session) obey(request gtp.Message, cause gtp.Cause) []byte {
	b := gtp.Begin(gtp.Header{Type: request.Type + 1, TEID: s.Control, Sequence: request.Sequence})
	context := request.IEs.Find(gtp.BearerContext)
	ebi := context.EBI()
	switch request.Type {
	case gtp.DeleteBearerRequest:
		if request.IEs.EBI() != 0 {
			clear(s.bearers)
		}
		for listed := range request.IEs.All(gtp.EBI.Instance(1)) {
			delete(s.bearers, mobile.EBI(listed[0]))
		}
		return b.Cause(gtp.Accepted).Bytes()
	case gtp.CreateBearerRequest:
		for ebi = DefaultBearer + 1; s.bearers[ebi] != 0; {
			ebi++
		}
		if cause.IsAcceptance() {
			s.bearers[ebi] = context.Tunnel(gtp.FTEID.Instance(1)).TEID
		}
	}
	return b.Cause(cause).Group(gtp.BearerContext, func() {
		if b.Octets(gtp.EBI, byte(ebi)).Cause(cause); request.Type == gtp.CreateBearerRequest {
			b.Tunnel(gtp.FTEID.Instance(2), gtp.SGWUser, s.tunnel(ebi))
		}
	}).Bytes()
}

// Bearers returns the bearers that exist, which are none once the session has ended.
func (s *Session) Bearers() []mobile.EBI {
	s.sgw.mu.Lock()
	defer s.sgw.mu.Unlock()
	return slices.Sorted(maps.Keys(s.bearers))
}

// TEID returns the gateway's end of a bearer.
func (s *Session) TEID(ebi mobile.EBI) mobile.TEID {
	s.sgw.mu.Lock()
	defer s.sgw.mu.Unlock()
	return s.bearers[ebi]
}

// Begin starts a request or a command on the session.
func (s *Session) Begin(kind gtp.Type) *gtp.Builder {
	sequence := s.sgw.Sequence()
	if kind == gtp.ModifyBearerCommand || kind == gtp.DeleteBearerCommand {
		sequence |= 1 << 23
	}
	return gtp.Begin(gtp.Header{Type: kind, TEID: s.Control, Sequence: sequence})
}

// Move tells the gateway that the handset is now at an S-GW, which may be the same one, and how.
func (s *Session) Move(ctx context.Context, to *SGW, access mobile.Access) (gtp.Cause, error) {
	b := to.adopt(s).Begin(gtp.ModifyBearerRequest).Access(access).Tunnel(gtp.FTEID, gtp.SGWControl, s.tunnel(0))
	for _, ebi := range s.Bearers() {
		b.Group(gtp.BearerContext, func() { b.Octets(gtp.EBI, byte(ebi)).Tunnel(gtp.FTEID.Instance(1), gtp.SGWUser, s.tunnel(ebi)) })
	}
	response, err := to.Exchange(ctx, b.Bytes())
	return response.IEs.Cause(), err
}

// Detach ends the session.
func (s *Session) Detach(ctx context.Context) (gtp.Cause, error) {
	response, err := s.sgw.Exchange(ctx, s.Begin(gtp.DeleteSessionRequest).Octets(gtp.EBI, byte(DefaultBearer)).Bytes())
	s.sgw.mu.Lock()
	defer s.sgw.mu.Unlock()
	clear(s.bearers)
	return response.IEs.Cause(), err
}

// Send sends a UDP packet of that many IP octets up the default bearer.
func (s *Session) Send(to netip.AddrPort, size int) {
	s.sgw.SendUser(lab.GPDU(s.TEID(DefaultBearer), lab.Datagram(netip.AddrPortFrom(s.Address, HandsetPort), to, size)))
}

// Delivered returns the inner octets that have come down on some bearers, or on all if none is named.
func (s *Session) Delivered(bearers ...mobile.EBI) mobile.Octets {
	return s.sgw.Delivered(func(teid mobile.TEID) bool {
		return teid&^15 == s.Local && (len(bearers) == 0 || slices.Contains(bearers, mobile.EBI(teid&15)))
	})
}

// Radio gives handsets a real IP stack: a namespace whose one interface is the S-GW's tunnels.
type Radio struct {
	*lab.Namespace
	device *os.File
}

const radioName = "radio"

// NewRadio connects a new namespace to the S-GW.
func (s *SGW) NewRadio() (*Radio, error) {
	namespace, err := lab.NewNamespace()
	if err != nil {
		return nil, err
	}
	tun := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: radioName}, Mode: netlink.TUNTAP_MODE_TUN, Flags: netlink.TUNTAP_NO_PI, NonPersist: true, Queues: 1}
	if err := namespace.Do(func() error {
		if err := netlink.LinkAdd(tun); err != nil {
			return err
		}
		everywhere := &net.IPNet{IP: net.IPv4zero, Mask: net.CIDRMask(0, 32)}
		return errors.Join(netlink.LinkSetUp(tun), netlink.RouteAdd(&netlink.Route{LinkIndex: tun.Index, Dst: everywhere}))
	}); err != nil {
		return nil, errors.Join(err, namespace.Close())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.radio = &Radio{namespace, tun.Fds[0]}
	go s.transmit(s.radio.device)
	return s.radio, nil
}

func (s *SGW) transmit(device io.Reader) {
	for buffer := make([]byte, 1<<16); ; {
		size, err := device.Read(buffer)
		if err != nil {
			return
		}
		s.mu.Lock()
		for _, session := range s.sessions {
			if teid := session.bearers[DefaultBearer]; teid != 0 && session.Address == netip.AddrFrom4([4]byte(buffer[12:])) {
				s.SendUser(lab.GPDU(teid, buffer[:size]))
			}
		}
		s.mu.Unlock()
	}
}

// Browser returns an HTTP client on a session's handset. It follows no redirect.
func (r *Radio) Browser(s *Session, patience time.Duration) (*http.Client, error) {
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: s.Address.AsSlice()}}
		return lab.In(r.Namespace, func() (net.Conn, error) { return dialer.DialContext(ctx, network, address) })
	}
	return &http.Client{
		Timeout: patience, Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, r.Raise(radioName, netip.PrefixFrom(s.Address, 32))
}

// Close removes the namespace.
func (r *Radio) Close() error { return errors.Join(r.device.Close(), r.Namespace.Close()) }
