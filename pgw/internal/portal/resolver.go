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
	maxNames     = 256
	maxAddresses = 8
	// Refresh is how often a name is looked up again.
	Refresh = 30 * time.Second
)

// Resolver remembers the addresses of top-up pages, so that a state machine need not wait for DNS.
type Resolver struct {
	mu    sync.Mutex
	names map[string]*entry
}

type entry struct {
	addresses []netip.Addr
	asked     time.Time
	answered  bool
}

// Addresses returns what is known of a host, and looks it up in the background if that is old.
// Settled is false until the first look-up has ended.
func (r *Resolver) Addresses(host string) (addresses []netip.Addr, settled bool) {
	if address, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{address}, true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	e := r.names[host]
	if e == nil {
		maps.DeleteFunc(r.names, func(_ string, old *entry) bool { return time.Since(old.asked) > 4*Refresh })
		if len(r.names) == maxNames {
			return nil, true
		}
		if e = new(entry); r.names == nil {
			r.names = map[string]*entry{}
		}
		r.names[host] = e
	}
	if time.Since(e.asked) > Refresh {
		e.asked = time.Now()
		go r.lookUp(host, e)
	}
	return e.addresses, e.answered
}

func (r *Resolver) lookUp(host string, e *entry) {
	ctx, cancel := context.WithTimeout(context.Background(), Refresh/2)
	defer cancel()
	found, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	for i := range found {
		found[i] = found[i].Unmap()
	}
	slices.SortFunc(found, netip.Addr.Compare)
	r.mu.Lock()
	defer r.mu.Unlock()
	if e.answered = true; err == nil {
		e.addresses = found[:min(len(found), maxAddresses)]
	}
}
