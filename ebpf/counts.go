package ebpf

import (
	"sync/atomic"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/bindings"
)

// Count is how many packets in one direction have had one outcome.
type Count struct {
	Direction, Outcome string
	Dropped            bool
	Packets, Octets    uint64 // octets are counted for forwarded packets only
}

var directionNames = [...]string{bindings.Uplink: "uplink", bindings.Downlink: "downlink"}

// Counts returns the program's totals since the maps were made, plus the slow path's since the process started.
func (p *Plane) Counts() ([]Count, error) {
	var cpus []bindings.PerCPU
	if !p.config.Userspace {
		if err := p.objects.PerCPU.Lookup(uint32(0), &cpus); err != nil {
			return nil, err
		}
	}

	var counts []Count
	for direction := range bindings.Direction(len(directionNames)) {
		for outcome := range bindings.Outcomes {
			counts = append(counts, p.count(cpus, direction, outcome))
		}
	}
	return counts, nil
}

func (p *Plane) count(cpus []bindings.PerCPU, direction bindings.Direction, outcome bindings.Outcome) Count {
	count := Count{Direction: directionNames[direction], Outcome: outcome.String(), Dropped: outcome.IsDrop()}
	count.Packets = p.slowPath.Packets(direction, outcome)
	for i := range cpus {
		count.Packets += cpus[i].Packets[direction][outcome]
	}
	if outcome != bindings.Forwarded {
		return count
	}

	count.Octets = p.slowPath.Octets(direction)
	for i := range cpus {
		count.Octets += cpus[i].Octets[direction]
	}
	return count
}

// Drops counts the session's packets that were dropped, by the names of the outcomes that Counts has.
func (s Session) Drops() map[string]uint64 {
	drops := map[string]uint64{}
	for outcome := bindings.FirstSessionDrop; outcome < bindings.Outcomes; outcome++ {
		count := atomic.LoadUint32(&s.entry.Details.Drops[outcome-bindings.FirstSessionDrop])
		if count > 0 {
			drops[outcome.String()] = uint64(count)
		}
	}
	return drops
}
