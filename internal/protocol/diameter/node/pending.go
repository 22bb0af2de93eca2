package node

import (
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

const minPendingSlots = 64

// pendingRequest is a request that is out. The zero value is a free slot.
type pendingRequest struct {
	request   diameter.Message
	requester diameter.Requester
	server    diameter.Host // to which a role has sent it; empty if it is only relayed
	sentAt    time.Duration // the link's age
	hopByHop  uint32
}

func (r *pendingRequest) inUse() bool { return r.request != nil }

// pendingTable is a link's unanswered requests. We choose their Hop-by-Hop Identifiers, so the low bits of one index
// the table directly, and an identifier whose slot is taken is passed over.
type pendingTable struct {
	slots        []pendingRequest // a power of two of them, at most half in use
	count        int
	lastHopByHop uint32
}

func (t *pendingTable) slot(hopByHop uint32) *pendingRequest {
	return &t.slots[hopByHop&uint32(len(t.slots)-1)]
}

// add returns the Hop-by-Hop Identifier that the request has been given.
func (t *pendingTable) add(r pendingRequest) uint32 {
	if 2*t.count >= len(t.slots) {
		t.grow()
	}

	t.lastHopByHop++
	for t.slot(t.lastHopByHop).inUse() {
		t.lastHopByHop++
	}
	r.hopByHop = t.lastHopByHop
	*t.slot(r.hopByHop) = r
	t.count++
	return r.hopByHop
}

// grow doubles the table. Identifiers that had different slots still have.
func (t *pendingTable) grow() {
	old := t.slots
	t.slots = make([]pendingRequest, max(minPendingSlots, 2*len(old)))
	for _, r := range old {
		if r.inUse() {
			*t.slot(r.hopByHop) = r
		}
	}
}

// take removes the request that an answer belongs to.
func (t *pendingTable) take(answer diameter.Header) (r pendingRequest, found bool) {
	if t.count == 0 {
		return pendingRequest{}, false
	}
	slot := t.slot(answer.HopByHop)
	if !slot.inUse() || slot.hopByHop != answer.HopByHop {
		return pendingRequest{}, false
	}
	if slot.request.Header().Command != answer.Command {
		return pendingRequest{}, false
	}

	r = *slot
	t.free(slot)
	return r, true
}

func (t *pendingTable) removeSentBefore(age time.Duration) {
	for i := range t.slots {
		if slot := &t.slots[i]; slot.inUse() && slot.sentAt < age {
			t.free(slot)
		}
	}
}

func (t *pendingTable) free(slot *pendingRequest) {
	*slot = pendingRequest{}
	t.count--
}
