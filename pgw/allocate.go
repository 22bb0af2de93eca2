package pgw

import (
	"cmp"
	"log/slog"
	"net/netip"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/pgw/internal/aaa"
)

// wish is the addresses that a new session asks for.
type wish struct {
	families flow.Families
	static   flow.UE // those that it must have
}

func staticsOf(settings *config.Gateway) map[mobile.APN]map[mobile.IMSI]flow.UE {
	statics := map[mobile.APN]map[mobile.IMSI]flow.UE{}
	for _, apn := range settings.APNs {
		statics[apn.Name] = map[mobile.IMSI]flow.UE{}
		for _, s := range apn.Static {
			statics[apn.Name][s.IMSI] = flow.UE{Address: s.Address, Prefix: s.Prefix}
		}
	}
	return statics
}

// wishOf chooses the static addresses: the RADIUS server's, else the configuration's, else the profile's.
func (g *core) wishOf(create *gtp.CreateSession, granted aaa.Grant) wish {
	configured, asked := g.addresses.Load().statics[create.Connection.APN][create.Connection.IMSI], create.Static
	if create.Handover { // they are those of a session that is gone
		asked = flow.UE{}
	}
	return wish{create.Families, flow.UE{Address: cmp.Or(granted.Address, configured.Address, asked.Address), Prefix: cmp.Or(granted.Prefix, configured.Prefix, asked.Prefix)}}
}

// grant narrows the families that a handset asks for to those that it can have, and returns the cause that says so.
func grant(apn *config.APN, asked flow.Families, dualBearer bool) (flow.Families, gtp.Cause) {
	var offered flow.Families
	for _, pools := range [...][]netip.Prefix{apn.Pools, apn.StaticPools} {
		for _, network := range pools {
			offered |= flow.FamilyOf(network.Addr())
		}
	}
	switch both := flow.IPv4 | flow.IPv6; {
	case asked > both || asked&offered == 0:
		return 0, gtp.PDNTypeNotSupported
	case asked&offered != asked:
		return offered, gtp.NewPDNType
	case asked == both && !dualBearer: // the handset may ask for the other in a connection of its own
		return flow.IPv4, gtp.SingleAddressOnly
	}
	return asked, gtp.Accepted
}

// releaseLeases gives the addresses back once the step is durable. They rest if a time is given.
func (s *session) releaseLeases(step *shard.Step, restFrom mobile.Time) {
	leases := [...]lease{s.slotLease, s.prefixLease}
	step.Then(func() {
		for _, l := range leases {
			l.release(restFrom)
		}
	})
}

// bequeath passes on the addresses that a successor must have: those that it names, and any of a pool that has no other.
func (t turn) bequeath(successor *session, w wish) {
	passes := func(l lease, family flow.Families, static netip.Addr) bool {
		return l.pool != nil && l.pool != t.m.addresses.Load().addressless && w.families&family != 0 && t.Connection.APN == successor.Connection.APN &&
			(static == l.address || !static.IsValid() && l.pool.isExhausted(t.step.Now))
	}
	if passes(t.slotLease, flow.IPv4, w.static.Address) {
		successor.slotLease, successor.heldBack, t.slotLease = t.slotLease, true, lease{}
	}
	if passes(t.prefixLease, flow.IPv6, w.static.Prefix.Addr()) {
		successor.prefixLease, t.prefixLease = t.prefixLease, lease{}
	}
}

// allocate gives a new session its addresses and its slot, or nothing.
func (m *machine) allocate(now mobile.Time, s *session, w wish) gtp.Cause {
	c, cause := &s.Connection, gtp.Accepted
	find := func(l *lease, pools []*pool, static netip.Addr, ofFamily func(netip.Addr) bool) {
		for _, p := range pools {
			switch {
			case l.pool != nil || !ofFamily(p.Network.Addr()):
			case !static.IsValid():
				if address, found := p.take(now); found {
					*l = lease{p, address}
				}
			case p.claim(static):
				*l = lease{p, static}
			}
		}
		if l.pool == nil && static.IsValid() {
			m.complain("a static address is in use, or in no pool of its APN", slog.String("imsi", string(c.IMSI)), slog.String("address", static.String()))
			cause = gtp.RequestRejected
		} else if l.pool == nil {
			cause = gtp.AllAddressesOccupied
		}
	}
	if w.families&flow.IPv4 != 0 {
		find(&s.slotLease, m.addresses.Load().pools[c.APN], w.static.Address, netip.Addr.Is4)
		c.Address = s.slotLease.address
	} else {
		find(&s.slotLease, []*pool{m.addresses.Load().addressless}, netip.Addr{}, netip.Addr.Is4)
	}
	if w.families&flow.IPv6 != 0 {
		find(&s.prefixLease, m.addresses.Load().pools[c.APN], w.static.Prefix.Addr(), netip.Addr.Is6)
		c.Prefix = netip.PrefixFrom(s.prefixLease.address, 64)
	}
	if cause.IsAcceptance() {
		s.Slot = s.slotLease.pool.slotOf(s.slotLease.address)
	}
	return cause
}

// leasesOf finds the pools of a session's addresses. An address that no longer leads to its slot has none.
func (m *machine) leasesOf(s *session) (slot, prefix lease) {
	c := &s.Connection
	if p := m.addresses.Load().addressless; p != nil && !c.Address.IsValid() && s.Slot >= p.Base && s.Slot < p.Base+span(p.Network) {
		slot = lease{p, packet.Nth(p.Network, uint64(s.Slot-p.Base))}
	}
	for _, p := range m.addresses.Load().pools[c.APN] {
		if p.Network.Contains(c.Address) && p.slotOf(c.Address) == s.Slot {
			slot = lease{p, c.Address}
		} else if p.Network.Contains(c.Prefix.Addr()) {
			prefix = lease{p, c.Prefix.Addr()}
		}
	}
	return slot, prefix
}

// reclaim takes a stored session's addresses, and reports whether it could.
func (t turn) reclaim() bool {
	t.slotLease, t.prefixLease = t.m.leasesOf(t.session)
	for _, l := range [...]*lease{&t.slotLease, &t.prefixLease} {
		if l.pool != nil && !l.pool.claim(l.address) {
			*l = lease{}
		}
	}
	return t.slotLease.pool != nil && (t.prefixLease.pool != nil) == t.Connection.Prefix.IsValid()
}

// advertise tells an IPv6 handset its prefix unasked: soon after it has connected, in case its own solicitation
// was too early, and then before it would forget its router.
func (t turn) advertise() {
	if !t.Connection.Prefix.IsValid() {
		return
	}
	if t.AdvertiseAt.Due(t.step.Now) {
		peer, advertisement := t.downlinkOf(t.Bearers[0]), packet.Advertisement(t.Connection.Prefix, t.mtu())
		t.step.Then(func() { t.m.sendDown(peer, false, 0, advertisement) })
		t.AdvertiseAt = t.step.Now.Add(min(max(t.step.Now.Sub(t.Connection.Started), 2*time.Second), packet.RouterLife/3))
	}
	t.AdvertiseAt = cmp.Or(t.AdvertiseAt, t.step.Now.Add(500*time.Millisecond))
	t.wakeAt(t.AdvertiseAt)
}

func (t turn) mtu() int {
	if apn := t.m.Config().Gateway.APN(t.Connection.APN); apn != nil && apn.MTU != 0 {
		return int(apn.MTU)
	}
	return t.m.plane.MTU()
}
