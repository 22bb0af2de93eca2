package ebpf

import (
	"net/netip"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/bindings"
	"github.com/tollgate-pgw/tollgate/ebpf/internal/filters"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
)

// Probe describes a packet that is not sent, for explaining what would become of it.
type Probe struct {
	Direction          flow.Directions
	Protocol           uint8
	Remote             netip.Addr
	RemotePort, UEPort uint16
}

func (probe Probe) flow() *filters.Flow {
	direction := bindings.Uplink
	if probe.Direction == flow.Downlink {
		direction = bindings.Downlink
	}
	return &filters.Flow{
		Direction:  direction,
		Protocol:   probe.Protocol,
		HasPorts:   probe.Protocol == flow.TCP || probe.Protocol == flow.UDP || probe.Protocol == flow.SCTP,
		Remote:     probe.Remote,
		RemotePort: probe.RemotePort,
		UEPort:     probe.UEPort,
	}
}

// Matches reports whether a UE's packet would match any of some SDF filters, compiled as they are for the program.
func (probe Probe) Matches(ue flow.UE, candidates []flow.Filter) bool {
	for _, filter := range candidates {
		families := filter.Families(ue)
		if families == 0 {
			continue
		}
		compiled := filters.Append(nil, Rule{}.action(), filter, families)
		if filters.FirstMatch(compiled, probe.flow(), filters.AnyBucket) != nil {
			return true
		}
	}
	return false
}

// IsFreeOfCharge reports whether a packet is among those that a restricted bucket still passes when it has no credit.
func (s Session) IsFreeOfCharge(probe Probe, bucket meter.Bucket) bool {
	free := s.plane.table.FirstMatch(s.entry.FreeFilters(), probe.flow(), uint8(bucket))
	return free != nil && free.Verdict[bindings.Uplink] == bindings.Allow
}
