package portal

import (
	"context"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	// Refresh is how often a name is looked up again.
	Refresh = 30 * time.Second

	lookupTimeout = Refresh / 2
	unusedAfter   = 4 * Refresh
	maxNames      = 256
	maxAddresses  = 8 // of one name
)

// Resolver remembers the addresses of top-up pages. It is safe for concurrent use.
type Resolver struct {
	lookUp func(ctx context.Context, network, host string) ([]netip.Addr, error)

	mu    sync.Mutex // guards names and their entries
	names map[string]*entry
}

type entry struct {
	addresses []netip.Addr // of the last look-up that succeeded
	asked     time.Time
	answered  bool
}

// NewResolver returns one that uses the host's DNS.
func NewResolver() *Resolver {
	return &Resolver{lookUp: net.DefaultResolver.LookupNetIP, names: map[string]*entry{}}
}

// Addresses returns what is known of a host, and looks it up in the background if that is old.
// Resolved is false until the first look-up has ended.
func (r *Resolver) Addresses(host string) (addresses []netip.Addr, resolved bool) {
	if address, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{address}, true
	}

	r.mu.Lock()
	defer r.mu.Unlock()

	e := r.names[host]
	if e == nil {
		maps.DeleteFunc(r.names, func(_ string, old *entry) bool { return time.Since(old.asked) > unusedAfter })
		if len(r.names) == maxNames {
			return nil, true
		}
		e = new(entry)
		r.names[host] = e
	}

	if time.Since(e.asked) > Refresh {
		e.asked = time.Now()
		go r.refresh(host, e)
	}
	return e.addresses, e.answered
}

func (r *Resolver) refresh(host string, e *entry) {
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()

	found, err := r.lookUp(ctx, "ip", host)
	for i := range found {
		found[i] = found[i].Unmap()
	}
	slices.SortFunc(found, netip.Addr.Compare)

	r.mu.Lock()
	defer r.mu.Unlock()
	e.answered = true
	if err == nil {
		e.addresses = found[:min(len(found), maxAddresses)]
	}
}
