package pgw

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"

	"github.com/tollgate-pgw/tollgate/ebpf"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// addresses is all the gateway's pools. A reload makes a new one around the same pools.
type addresses struct {
	pools           map[mobile.APN][]*pool
	addressless     *pool // slots for the sessions that have only a prefix
	slots, prefixes []ebpf.Pool
	statics         map[mobile.APN]map[mobile.IMSI]flow.UE
}

// span is the room that a pool keeps in the kernel's table, so that it can grow without moving.
func span(network netip.Prefix) ebpf.Slot {
	return ebpf.Slot(min(packet.Count(network), config.MaxPoolSize))
}

// layOutPools gives each pool its place. An IPv4 pool that was there before keeps its slots, and so its sessions.
func layOutPools(settings *config.Gateway, before []ebpf.Pool) (*addresses, error) {
	networks := settings.Pools()
	if slices.ContainsFunc(networks, func(n netip.Prefix) bool { return n.Addr().Is6() }) {
		networks = append(networks, ebpf.Addressless)
	}
	kept := slices.DeleteFunc(slices.Clone(before), func(p ebpf.Pool) bool { return !slices.Contains(networks, p.Network) })
	return (&addresses{slots: kept}).with(settings)
}

// with returns these pools and any further ones that the settings have. Until adjust, the old ones give what they gave.
func (a *addresses) with(settings *config.Gateway) (*addresses, error) {
	next := &addresses{map[mobile.APN][]*pool{}, a.addressless, slices.Clone(a.slots), slices.Clone(a.prefixes), staticsOf(settings)}
	for _, apn := range settings.APNs {
		for i, network := range slices.Concat(apn.Pools, apn.StaticPools, apn.RetiredPools) {
			if at := slices.IndexFunc(a.pools[apn.Name], func(p *pool) bool { return p.Network == network }); at >= 0 {
				next.pools[apn.Name] = append(next.pools[apn.Name], a.pools[apn.Name][at])
				continue
			}
			slots := uint32(span(network))
			if i < len(apn.Pools) {
				slots = min(slots, settings.MaxSessions+1)
			}
			added := next.place(network, slots)
			added.adjust(&apn)
			next.pools[apn.Name] = append(next.pools[apn.Name], added)
		}
	}
	if next.addressless == nil && len(next.prefixes) > 0 {
		next.addressless = next.place(ebpf.Addressless, min(next.prefixCount(), settings.MaxIPv6Only)+1)
	}
	tooFar := slices.ContainsFunc(next.slots, func(p ebpf.Pool) bool { return p.Base+span(p.Network) > ebpf.MaxSlots })
	if tooFar || next.prefixCount() > ebpf.MaxPrefixes || max(len(next.slots), len(next.prefixes)) > ebpf.MaxPools {
		return nil, errors.New("there is no room for the pools beside those that were there before: add smaller ones instead")
	}
	return next, nil
}

func (a *addresses) prefixCount() (count uint32) {
	for _, p := range a.prefixes {
		count += p.Slots
	}
	return count
}

func (a *addresses) place(network netip.Prefix, slots uint32) *pool {
	if network.Addr().Is6() {
		a.prefixes = append(a.prefixes, ebpf.Pool{Network: network, Base: ebpf.Slot(a.prefixCount()), Slots: slots})
		return newPool(a.prefixes[len(a.prefixes)-1])
	}
	i := slices.IndexFunc(a.slots, func(p ebpf.Pool) bool { return p.Network == network })
	if i < 0 {
		i, a.slots = len(a.slots), append(a.slots, ebpf.Pool{Network: network, Base: firstGap(a.slots, span(network))})
	}
	a.slots[i].Slots = slots
	return newPool(a.slots[i])
}

func firstGap(layout []ebpf.Pool, size ebpf.Slot) (base ebpf.Slot) {
	for _, p := range slices.SortedFunc(slices.Values(layout), func(a, b ebpf.Pool) int { return cmp.Compare(a.Base, b.Base) }) {
		if base+size > p.Base {
			base = p.Base + span(p.Network)
		}
	}
	return base
}

// Prepare makes room for a configuration's pools, and returns what puts it in force. Without that, nothing changes.
func (g *Gateway) Prepare(c *config.Config) (apply func() error, err error) {
	next, err := g.addresses.Load().with(c.Gateway)
	if err = cmp.Or(err, checkAddresses(c.Gateway)); err == nil {
		err = g.plane.MakeRoom(next.slots, next.prefixes)
	}
	return func() error {
		stored := g.identity
		stored.Pools = next.slots
		if err := cmp.Or(store.SaveMeta(g.journal.Store(), identityName, &stored), g.plane.SetPools(next.slots, next.prefixes)); err != nil {
			return err
		}
		for _, apn := range c.Gateway.APNs {
			for _, p := range next.pools[apn.Name] {
				p.adjust(&apn)
			}
		}
		g.accounts.SetConfig(c)
		g.addresses.Store(next)
		g.SetConfig(c)
		return nil
	}, err
}
