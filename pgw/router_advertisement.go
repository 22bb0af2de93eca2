package pgw

// IPv6 prefix allocation by stateless address autoconfiguration (TS 23.401, 5.3.1.2.2; RFC 4861).
//
//	UE                              PGW
//	 |-- Router Solicitation ------->|  the user plane answers this by itself
//	 |<- Router Advertisement -------|
//	 |<- Router Advertisement -------|  unsolicited, at growing intervals
//
// The first unsolicited ones come soon, in case the UE's own solicitation was too early. The later ones come before
// it would forget its router.

import (
	"cmp"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

const (
	firstAdvertisementDelay  = 500 * time.Millisecond
	minAdvertisementInterval = 2 * time.Second
	maxAdvertisementInterval = packet.RouterLifetime / 3
)

// advertisePrefix sends an unsolicited Router Advertisement if one is due.
func (s sessionStep) advertisePrefix() {
	c, now := &s.Connection, s.step.Now
	if !c.Prefix.IsValid() {
		return
	}

	if s.AdvertiseAt.Due(now) {
		peer := s.defaultDownlink()
		advertisement := packet.RouterAdvertisement(c.Prefix, s.mtu())
		s.step.Then(func() { s.m.sendDownlink(peer, false, 0, advertisement) })

		age := now.Sub(c.Started)
		s.AdvertiseAt = now.Add(min(max(age, minAdvertisementInterval), maxAdvertisementInterval))
	}
	s.AdvertiseAt = cmp.Or(s.AdvertiseAt, now.Add(firstAdvertisementDelay))
	s.wakeBy(s.AdvertiseAt)
}
