package load

import (
	"hash/maphash"
	"sync"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// OCS always grants the same, and adds up what it is told. A repeated request is counted once.
type OCS struct {
	Grant mobile.Octets

	mu      sync.Mutex
	numbers map[uint64]uint32 // of each open session's last request, by the hash of its Session-Id
	totals  Totals
}

// Totals is what an OCS has counted.
type Totals struct {
	Billed   mobile.Octets
	Updates  int
	Sessions int // that are open
}

// Totals returns the totals so far.
func (o *OCS) Totals() Totals {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.totals.Sessions = len(o.numbers)
	return o.totals
}

var sessionSeed = maphash.MakeSeed()

// Answer charges a request.
func (o *OCS) Answer(request diameter.Message) diameter.AVPs {
	avps := request.AVPs()
	b := diameter.NewBuilder(128).Result(diameter.Success)
	var used mobile.Octets
	for mscc := range avps.All(avp.MSCC) {
		for unit := range mscc.All(avp.UsedServiceUnit) {
			_, total := tgpp.ReadUsed(unit)
			used += total
		}
		if mscc.Has(avp.RequestedServiceUnit) {
			b.Group(avp.MSCC, func() {
				b.Group(avp.GrantedServiceUnit, func() { b.Octets(avp.CCTotalOctets, o.Grant) })
				b.Copy(mscc, avp.RatingGroup)
				b.Result(diameter.Success)
			})
		}
	}

	session := maphash.Bytes(sessionSeed, avps.Find(avp.SessionID))
	kind := server.TypeOf(diameter.Request{Message: request})
	o.count(session, kind, avps.Uint32Or(avp.CCRequestNumber, 0), used)
	return b.AVPs()
}

func (o *OCS) count(session uint64, kind diameter.RequestType, number uint32, used mobile.Octets) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.numbers == nil {
		o.numbers = map[uint64]uint32{}
	}
	last, open := o.numbers[session]
	isNew := kind == diameter.Initial || (open && number > last)
	if !isNew {
		return
	}

	o.numbers[session] = number
	o.totals.Billed += used
	switch kind {
	case diameter.Update:
		o.totals.Updates++
	case diameter.Termination:
		delete(o.numbers, session)
	}
}
