package ebpf

import (
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
)

// Probe is as much of a packet as filters look at.
type Probe struct {
	Direction          flow.Directions
	Protocol           uint8
	Remote             netip.Addr
	RemotePort, UEPort uint16
}

func (probe Probe) parcel() *parcel {
	c := &parcel{direction: uplink}
	c.Protocol, c.HasPorts = probe.Protocol, probe.Protocol == flow.TCP || probe.Protocol == flow.UDP || probe.Protocol == flow.SCTP
	if c.Destination, c.Ports = probe.Remote, [2]uint16{probe.UEPort, probe.RemotePort}; probe.Direction == flow.Downlink {
		c.direction, c.Source, c.Ports = downlink, probe.Remote, [2]uint16{probe.RemotePort, probe.UEPort}
	}
	return c
}

// IsFreeFor reports whether a packet is among those that a bucket still passes when it has no credit.
func (s Session) IsFreeFor(probe Probe, bucket meter.Bucket) bool {
	free := s.plane.firstMatch(List(atomic.LoadUint32(&s.more.FreeFilters)), probe.parcel(), uint8(bucket))
	return free != nil && xdp.XVerdict(free.Verdict[uplink]) == xdp.XVerdictALLOW
}

// Meets reports whether a handset's packet would match any of the filters, by the same cells that the program reads.
func (probe Probe) Meets(handset flow.UE, filters []flow.Filter) bool {
	c := probe.parcel()
	return slices.ContainsFunc(filters, func(filter flow.Filter) bool {
		families := filter.Families(handset)
		return families != 0 && matchAmong(appendCells(nil, Rule{}.action(), filter, families), c, none) != nil
	})
}

// Drops counts the session's packets that were dropped, by the names that Counts has.
func (s Session) Drops() map[string]uint64 {
	drops := map[string]uint64{}
	for i := range s.more.Drops {
		if count := atomic.LoadUint32(&s.more.Drops[i]); count > 0 {
			drops[outcomes[xdp.XOutcomeFORGED_SOURCE+outcome(i)]] = uint64(count)
		}
	}
	return drops
}

// noting counts an outcome of the slow path's if it is a drop, and returns it.
func (s Session) noting(what outcome) outcome {
	if what >= xdp.XOutcomeFORGED_SOURCE {
		atomic.AddUint32(&s.more.Drops[what-xdp.XOutcomeFORGED_SOURCE], 1)
	}
	return what
}

// Divert has all the packets of a live session take the slow path, which shows them to Handlers.Capture, or no longer.
func (s Session) Divert(on bool) {
	from, to := uint32(xdp.XStateLIVE), uint32(xdp.XStateWATCHED)
	if !on {
		from, to = to, from
	}
	atomic.CompareAndSwapUint32(&s.raw.State, from, to)
}

// IsDiverted reports whether they do.
func (s Session) IsDiverted() bool { return s.state() == xdp.XStateWATCHED }

func (s Session) forwards() bool {
	state := s.state()
	return state == xdp.XStateLIVE || state == xdp.XStateWATCHED
}

func (s Session) capture(ip []byte) {
	if s.IsDiverted() {
		s.plane.handlers.Capture(s.Owner(), ip)
	}
}

// IsFenced reports whether the deadline for forwarding has passed.
func (p *Plane) IsFenced() bool { return p.fenced(uint64(p.now())) }
