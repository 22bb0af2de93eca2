package pgw

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"reflect"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// Term says how a gateway has come to be its group's active one. Without a cluster it is zero.
type Term struct{ Previous, Own uint64 }

// noTerm marks a kernel that only mirrors the store.
const noTerm = math.MaxUint64

// claimKernel keeps the kernel's counters if they are the newest there are, which is if the last
// term was served here. Otherwise another host has moved on, and the store's are taken.
func (g *core) claimKernel(term Term) {
	if term.Own == noTerm || g.plane.Term() != term.Previous {
		g.plane.Fence()
		for _, kernel := range g.plane.Sessions {
			kernel.Free()
		}
	}
	g.plane.SetTerm(term.Own)
}

// ErrNoIdentity says that no gateway has been active yet, so that a standby has nothing to follow.
var ErrNoIdentity = errors.New("the store holds no gateway yet")

// ErrRearranged says that the active gateway has changed its pools, so that a standby must start afresh.
var ErrRearranged = errors.New("the active gateway's pools have changed")

// IsIdentity reports whether a write is the one that ends ErrNoIdentity.
func IsIdentity(write store.Write) bool {
	return bytes.Equal(write.Key, store.Meta.Key(0, identityName))
}

// Follow takes a write of the active gateway's. It keeps the standby's kernel as that would have to be at a takeover.
func (g *Gateway) Follow(write store.Write) (err error) {
	switch key := write.Key; {
	case IsIdentity(write):
		if stored, err := store.LoadMeta[identity](g.journal.Store(), identityName); err != nil || !reflect.DeepEqual(stored, g.followed) {
			return cmp.Or(err, ErrRearranged)
		}
	case store.Table(key[0]) == store.GatewaySessions && len(key) == len(machine{}.keyRoom):
		g.machines.Do(key[1], func(m *machine, step *shard.Step) {
			if s := m.session(step, binary.BigEndian.Uint32(key[2:])); s != nil {
				turn{m, s, step}.unload()
			}
			if write.Value != nil {
				err = store.Blame(key, m.load(step, write.Value))
			}
		})
	}
	return err
}

// unload undoes load.
func (t turn) unload() {
	if t.hangUp(); t.Phase < active {
		t.m.opening--
	}
	t.forget()
	t.kernel.Free()
	t.slotLease.release(0)
	t.prefixLease.release(0)
}

// ForwardUntil moves the deadline after which the user plane stops by itself.
func (g *Gateway) ForwardUntil(deadline time.Time) {
	g.fence.Lock()
	defer g.fence.Unlock()
	if !g.closing {
		g.plane.ForwardUntil(deadline)
	}
}

// stopForwarding makes the counters final, for the next active gateway. A lone one goes on forwarding.
func (g *Gateway) stopForwarding() {
	g.fence.Lock()
	defer g.fence.Unlock()
	if g.closing = true; g.Config().Store != nil {
		g.plane.Fence()
	}
}
