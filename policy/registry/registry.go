// Package registry is the location registry: access gateways say which users
// they carry, and the gateway or the PCRF in the same process looks them up.
//
// Entries live in the store, not in memory; look-ups go through a cache.
package registry

import (
	"cmp"
	"hash/crc32"
	"sync"

	"github.com/dgraph-io/ristretto/v2"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/policy/internal/gxx"
)

// Event is the CC-Request-Type of a registration, which is a Gxx request without a session.
const Event diameter.RequestType = 4

const (
	stripes     = 1024
	cachedUsers = 1 << 17
)

// Registry is safe for concurrent use.
type Registry struct {
	config   *config.Config
	store    store.Store
	identity diameter.Identity
	cache    *ristretto.Cache[string, cached]
	stripes  [stripes]stripe
	// Moved is told of each registration, before it is acknowledged.
	Moved func(mobile.IMSI, diameter.Host)
}

// stripe orders the look-ups and moves of some users. The cache delays and
// drops writes, so a move does not rely on it: it outdates all that the stripe has cached.
type stripe struct {
	sync.Mutex
	generation uint64
}

type entry struct {
	Gateway diameter.Host `cbor:"1,keyasint,omitzero"`
	Expires mobile.Time   `cbor:"2,keyasint,omitzero"`
}

type cached struct {
	entry
	generation uint64
}

// New returns a registry over a store.
func New(c *config.Config, s store.Store, identity diameter.Identity) (*Registry, error) {
	cache, err := ristretto.NewCache(&ristretto.Config[string, cached]{NumCounters: 10 * cachedUsers, MaxCost: cachedUsers, BufferItems: 64, IgnoreInternalCost: true})
	return &Registry{config: c, store: s, identity: identity, cache: cache}, err
}

// Close stops the cache.
func (r *Registry) Close() { r.cache.Close() }

func (r *Registry) stripeOf(imsi mobile.IMSI) *stripe {
	return &r.stripes[crc32.ChecksumIEEE([]byte(imsi))%stripes]
}

func key(imsi mobile.IMSI) []byte { return store.Locations.Key(0, string(imsi)+".") } // so that none begins with another

// Locate calls use with a user's access gateway, or "". The user does not move until use returns.
// It may read the disk, so it must not be called from a machine.
func (r *Registry) Locate(imsi mobile.IMSI, use func(diameter.Host)) {
	s := r.stripeOf(imsi)
	s.Lock()
	defer s.Unlock()
	found, hit := r.cache.Get(string(imsi))
	if !hit || found.generation != s.generation {
		found = cached{generation: s.generation}
		if store.Get(r.store, key(imsi), &found.entry) == nil {
			r.cache.Set(string(imsi), found, 1)
		}
	}
	if found.Expires <= mobile.Now() {
		found.Gateway = ""
	}
	use(found.Gateway)
}

// Before returns a Gxx server that takes registrations, and leaves other requests to the next, if there is one.
func (r *Registry) Before(next diameter.Server) diameter.Server { return front{r, next} }

type front struct {
	*Registry
	next diameter.Server
}

func (f front) Serve(request diameter.Request) {
	switch {
	case server.TypeOf(request) == Event:
		request.Caller().Reply(f.identity, f.register(request).AVPs())
	case f.next == nil:
		request.Caller().Reply(f.identity, server.WrongType.AVPs())
	default:
		f.next.Serve(request)
	}
}

func (r *Registry) register(request diameter.Request) *diameter.Fault {
	imsi, _ := tgpp.ReadSubscriber(request.AVPs())
	sender := request.Origin().Host
	gateway := r.config.AccessGateway(cmp.Or(gxx.ReadAddress(request.AVPs()), string(sender)))
	switch {
	case imsi == "":
		return &diameter.Fault{Result: diameter.MissingAVP, AVP: avp.SubscriptionID.Key, Reason: "name the user by IMSI or NAI"}
	case gateway != sender || request.Link.Peer() != sender:
		return &diameter.Fault{Result: diameter.AuthorizationRejected, Reason: "only a listed access gateway may register, and only itself"}
	case r.store.Full():
		return &diameter.Fault{Result: diameter.TooBusy, Reason: "the disk is full"}
	}
	s := r.stripeOf(imsi)
	s.Lock()
	defer s.Unlock()
	s.generation++
	record := store.Encode(&entry{gateway, mobile.Now().Add(r.config.Registry.Lifetime)})
	if err := r.store.Commit([]store.Write{{Key: key(imsi), Value: record}}); err != nil {
		return &diameter.Fault{Result: diameter.UnableToComply, Reason: "the store has failed"}
	}
	r.Moved(imsi, gateway)
	return &diameter.Fault{Result: diameter.Success}
}
