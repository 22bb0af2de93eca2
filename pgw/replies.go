package pgw

import (
	"encoding/binary"
	"hash/maphash"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
)

const (
	// replyLife outlasts the repetitions of any usual S-GW.
	replyLife      = shard.ExpiringLifetime
	replyBlockSize = 16 << 10
	maxReplyBlocks = 128 // in one shard; beyond it the oldest go early
)

// replies keeps responses, so that a repeated request gets the same one, also after a restart.
// They lie end to end in blocks, which expire whole.
type replies struct {
	byRequest map[uint64]replyPlace // by the digest of the request's identifier
	blocks    []replyBlock
	first     uint32 // the number of the oldest block
}

type replyPlace struct{ block, at uint32 }

type replyBlock struct {
	notes           []byte // each behind its length
	opened, expires mobile.Time
}

// A replyNote is a shard, a request's identifier behind its length, and the response.
type replyNote []byte

func (n replyNote) id() []byte       { return n[2:][:n[1]] }
func (n replyNote) response() []byte { return n[2+int(n[1]):] }

func (b *replyBlock) noteAt(at int) replyNote {
	return b.notes[at+2:][:binary.BigEndian.Uint16(b.notes[at:])]
}

// find returns the response to a request, or nil. It stays as it is.
func (r *replies) find(id string) []byte {
	if place, found := r.byRequest[digestOf(id)]; found {
		if note := r.blocks[place.block-r.first].noteAt(int(place.at)); string(note.id()) == id {
			return note.response()
		}
	}
	return nil
}

func (r *replies) keep(step *shard.Step, index shard.Index, id string, response []byte) {
	var room [256]byte
	note := append(append(append(room[:0], index, byte(len(id))), id...), response...)
	step.PutExpiring(note)
	r.add(note, step.Now.Add(replyLife))
}

func (r *replies) add(note replyNote, expires mobile.Time) {
	last := len(r.blocks) - 1
	if last < 0 || len(r.blocks[last].notes)+2+len(note) > replyBlockSize || expires.Sub(r.blocks[last].opened) > replyLife/4 {
		if len(r.blocks) == maxReplyBlocks {
			r.dropOldest()
		}
		r.blocks = append(r.blocks, replyBlock{notes: make([]byte, 0, replyBlockSize), opened: expires})
	}
	if r.byRequest == nil {
		r.byRequest = map[uint64]replyPlace{}
	}
	b := &r.blocks[len(r.blocks)-1]
	r.byRequest[maphash.Bytes(digestSeed, note.id())] = replyPlace{r.first + uint32(len(r.blocks)-1), uint32(len(b.notes))}
	b.notes, b.expires = append(binary.BigEndian.AppendUint16(b.notes, uint16(len(note))), note...), expires
}

func (r *replies) dropOldest() {
	for b, at := &r.blocks[0], 0; at < len(b.notes); at += 2 + len(b.noteAt(at)) {
		if digest := maphash.Bytes(digestSeed, b.noteAt(at).id()); r.byRequest[digest].block == r.first {
			delete(r.byRequest, digest)
		}
	}
	if r.blocks, r.first = slices.Delete(r.blocks, 0, 1), r.first+1; len(r.blocks) == 0 {
		r.byRequest = nil // a map never shrinks
	}
}

func (r *replies) nextExpiry() mobile.Time {
	if len(r.blocks) == 0 {
		return 0
	}
	return r.blocks[0].expires
}

func (r *replies) expire(now mobile.Time) {
	for r.nextExpiry().Due(now) {
		r.dropOldest()
	}
}

func (g *core) restoreReplies() error {
	return g.journal.LoadExpiring(func(note []byte, expires mobile.Time) {
		if len(note) >= 2 && len(note) >= 2+int(note[1]) {
			g.machines.Do(note[0], func(m *machine, _ *shard.Step) { m.replies.add(note, expires) })
		}
	})
}
