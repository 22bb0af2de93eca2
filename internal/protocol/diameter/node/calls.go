package node

import (
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// call is a request that is out.
type call struct {
	request  diameter.Message
	client   diameter.Requester
	sent     time.Duration // the link's age
	hopByHop uint32
}

// calls is a link's unanswered requests. We choose their identifiers, so these index it directly.
type calls struct {
	slots    []call // a power of two, at most half full
	count    int
	hopByHop uint32
}

func (t *calls) slot(hopByHop uint32) *call { return &t.slots[hopByHop&uint32(len(t.slots)-1)] }

// add returns the identifier that the call has been given.
func (t *calls) add(c call) uint32 {
	if old := t.slots; 2*t.count >= len(old) {
		t.slots = make([]call, max(64, 2*len(old)))
		for _, kept := range old {
			if kept.request != nil {
				*t.slot(kept.hopByHop) = kept
			}
		}
	}
	for t.hopByHop++; t.slot(t.hopByHop).request != nil; {
		t.hopByHop++
	}
	c.hopByHop = t.hopByHop
	*t.slot(c.hopByHop), t.count = c, t.count+1
	return c.hopByHop
}

// take removes the call that an answer belongs to.
func (t *calls) take(answer diameter.Header) (c call, found bool) {
	if t.count == 0 {
		return c, false
	}
	slot := t.slot(answer.HopByHop)
	if slot.request == nil || slot.hopByHop != answer.HopByHop || slot.request.Header().Command != answer.Command {
		return c, false
	}
	c, *slot, t.count = *slot, call{}, t.count-1
	return c, true
}

func (t *calls) forgetBefore(age time.Duration) {
	for i := range t.slots {
		if slot := &t.slots[i]; slot.request != nil && slot.sent < age {
			*slot, t.count = call{}, t.count-1
		}
	}
}
