package sim

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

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
