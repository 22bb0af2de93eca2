package pgw

import (
	"cmp"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/mobile"
	"github.com/tollgate-pgw/tollgate/internal/shard"
	"github.com/tollgate-pgw/tollgate/internal/store"
)

const (
	// replyLife outlasts the repetitions of any usual S-GW.
	replyLife  = 30 * time.Second
	maxReplies = 1 << 14 // in one shard; beyond it the oldest go early
)

// replies keeps responses, so that a repeated request gets the same one, also after a restart.
type replies struct {
	shard     shard.Index
	byRequest map[string]*reply
	byAge     []*reply
}

type reply struct {
	Response []byte      `cbor:"1,keyasint,omitzero"`
	Expires  mobile.Time `cbor:"2,keyasint,omitzero"`

	id string
}

func (r *replies) keep(step *shard.Step, id string, response []byte) {
	if len(r.byAge) >= maxReplies {
		r.dropOldest(step)
	}
	kept := &reply{Response: response, Expires: step.Now.Add(replyLife), id: id}
	r.byRequest[id], r.byAge = kept, append(r.byAge, kept)
	step.Put(store.GatewayReplies.Key(r.shard, id), store.Encode(kept))
}

func (r *replies) dropOldest(step *shard.Step) {
	delete(r.byRequest, r.byAge[0].id)
	step.Delete(store.GatewayReplies.Key(r.shard, r.byAge[0].id))
	r.byAge[0], r.byAge = nil, r.byAge[1:]
}

// nextExpiry is a second late, so that replies expire in batches.
func (r *replies) nextExpiry() mobile.Time {
	if len(r.byAge) == 0 {
		return 0
	}
	return r.byAge[0].Expires.Add(time.Second)
}

func (r *replies) expire(step *shard.Step) {
	for len(r.byAge) > 0 && r.byAge[0].Expires.Due(step.Now) {
		r.dropOldest(step)
	}
}

func (r *replies) restore(s store.Store) error {
	err := store.Load(s, store.GatewayReplies, r.shard, func(id string, kept *reply) {
		kept.id = id
		r.byRequest[id], r.byAge = kept, append(r.byAge, kept)
	})
	slices.SortStableFunc(r.byAge, func(a, b *reply) int { return cmp.Compare(a.Expires, b.Expires) })
	return err
}
