package ebpf

import (
	"net/netip"
	"sync"
	"time"
)

// A first fragment is remembered for at least one such period, or until twice so many have come.
const (
	fragmentLife  = 5 * time.Second
	maxFragmented = 1 << 15
)

// fragmentTable gives later fragments the protocol and ports of their first, so that they meet the same rule.
type fragmentTable struct {
	mu            sync.Mutex
	recent, older map[awaited]firstFragment
	since         time.Time
}

type firstFragment struct {
	protocol uint8
	hasPorts bool
	ports    [2]uint16
}

func fragmentsOf(c *parcel) awaited {
	return awaited{slot: c.session.slot, number: c.ID, addresses: [2]netip.Addr{c.Source, c.Destination}}
}

// complete notes a first fragment, or fills in a later one. It reports whether the first has come.
func (t *fragmentTable) complete(c *parcel) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if age := time.Since(t.since); age > fragmentLife || len(t.recent) >= maxFragmented {
		if t.older, t.recent, t.since = t.recent, map[awaited]firstFragment{}, time.Now(); age > 2*fragmentLife {
			t.older = nil
		}
	}
	key := fragmentsOf(c)
	if !c.Later {
		t.recent[key] = firstFragment{c.Protocol, c.HasPorts, c.Ports}
		return true
	}
	first, found := t.recent[key]
	if !found {
		first, found = t.older[key]
	}
	if found {
		c.Protocol, c.HasPorts, c.Ports = first.protocol, first.hasPorts, first.ports
	}
	return found
}
