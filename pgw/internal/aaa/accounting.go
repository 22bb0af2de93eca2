package aaa

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
	"layeh.com/radius"
	"layeh.com/radius/rfc2865"
	"layeh.com/radius/rfc2866"
	"layeh.com/radius/rfc2869"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
)

// Status is an Acct-Status-Type.
type Status uint32

// The statuses.
const (
	Start   Status = 1
	Stop    Status = 2
	Interim Status = 3
)

// Report is one accounting request. Its volume is the session's so far.
type Report struct {
	Status     Status                    `cbor:"1,keyasint,omitzero"`
	Connection mobile.Connection         `cbor:"2,keyasint,omitzero"`
	Login      Grant                     `cbor:"3,keyasint,omitzero"`
	Volume     mobile.Volume             `cbor:"4,keyasint,omitzero"`
	At         mobile.Time               `cbor:"5,keyasint,omitzero"`
	Cause      diameter.TerminationCause `cbor:"6,keyasint,omitzero"`

	key []byte
}

const (
	maxReports = 1 << 18 // then new sessions are refused, and interim reports left out
	lanes      = 16      // requests out at once for an APN; a session keeps to one, so its reports stay in order
)

// Spool keeps reports in the store until a server has acknowledged them.
type Spool struct {
	settings config.Holder
	journal  *shard.Journal
	log      *slog.Logger
	lanes    sync.Map // mobile.APN → *[lanes]lane
	added    chan struct{}
	serial   atomic.Uint64
	waiting  atomic.Int64
}

type lane struct {
	mu      sync.Mutex
	reports []*Report
	arrived chan struct{}
}

// OpenSpool loads the reports that wait. Those of an APN that has no accounting any more stay in the store.
func OpenSpool(c *config.Config, journal *shard.Journal, log *slog.Logger) (*Spool, error) {
	s := &Spool{journal: journal, log: log, added: make(chan struct{}, 1)}
	s.SetConfig(c)
	return s, store.Load(journal.Store(), store.Accounting, 0, func(id string, r *Report) {
		r.key = store.Accounting.Key(0, id)
		s.serial.Store(binary.BigEndian.Uint64([]byte(id)))
		s.queue(r)
	})
}

// SetConfig takes the APNs' servers.
func (s *Spool) SetConfig(c *config.Config) {
	s.settings.SetConfig(c)
	for _, apn := range c.Gateway.APNs {
		if apn.RADIUS.Accounts() {
			all := new([lanes]lane)
			for i := range all {
				all[i].arrived = make(chan struct{}, 1)
			}
			s.lanes.LoadOrStore(apn.Name, all)
		}
	}
	select {
	case s.added <- struct{}{}:
	default:
	}
}

// Waiting counts the reports that no server has acknowledged.
func (s *Spool) Waiting() int64 { return s.waiting.Load() }

// Full reports whether the servers have been away for so long that no new session should begin.
func (s *Spool) Full() bool { return s.Waiting() >= maxReports }

// Add stores a report as part of a step.
func (s *Spool) Add(step *shard.Step, r *Report) {
	if r.Status == Interim && s.Full() { // the next one says all that this one does
		return
	}
	r.key = store.Accounting.Key(0, string(binary.BigEndian.AppendUint64(nil, s.serial.Add(1))))
	step.Put(r.key, store.Encode(r))
	step.Then(func() { s.queue(r) })
}

func (s *Spool) queue(r *Report) {
	all, accounts := s.lanes.Load(r.Connection.APN)
	if !accounts {
		return
	}
	l := &all.(*[lanes]lane)[r.Connection.ChargingID%lanes]
	l.mu.Lock()
	defer l.mu.Unlock()
	l.reports = append(l.reports, r)
	s.waiting.Add(1)
	select {
	case l.arrived <- struct{}{}:
	default:
	}
}

// Run delivers reports until the context ends.
func (s *Spool) Run(ctx context.Context) {
	var workers sync.WaitGroup
	complaints := &rate.Sometimes{Interval: time.Minute}
	for served := map[*[lanes]lane]bool{}; ctx.Err() == nil; {
		for apn, value := range s.lanes.Range {
			if all := value.(*[lanes]lane); !served[all] {
				served[all] = true
				for i := range all {
					workers.Go(func() { s.deliver(ctx, &all[i], apn.(mobile.APN), complaints) })
				}
			}
		}
		select {
		case <-s.added:
		case <-ctx.Done():
		}
	}
	workers.Wait()
}

func (s *Spool) deliver(ctx context.Context, l *lane, apn mobile.APN, complaints *rate.Sometimes) {
	var settings *config.RADIUS
	for pending := []*Report(nil); ctx.Err() == nil; {
		// What was spooled before a reload took the servers away still goes to them.
		if latest := s.settings.Config().Gateway.APN(apn).RADIUS; latest.Accounts() {
			settings = latest
		}
		var again <-chan time.Time
		l.mu.Lock()
		pending, l.reports = append(pending, l.reports...), nil
		l.mu.Unlock()
		for ; len(pending) > 0 && settings != nil; pending = pending[1:] {
			if _, err := exchange(ctx, settings, settings.Accounting, pending[0].request(settings, s.settings.Config().Node.Host)); err != nil {
				complaints.Do(func() { s.log.Warn("no RADIUS server takes accounting; the reports wait in the store", "error", err) })
				again = time.After(settings.Timeout)
				break
			}
			s.journal.Forget(pending[0].key)
			s.waiting.Add(-1)
		}
		arrived := l.arrived
		if again != nil {
			arrived = nil
		}
		select {
		case <-arrived:
		case <-again:
		case <-ctx.Done():
		}
	}
}

// terminateCauses gives the Acct-Terminate-Cause of each way of ending.
var terminateCauses = map[diameter.TerminationCause]uint32{diameter.Logout: 1, diameter.LinkBroken: 2, diameter.Administrative: 6}

func (r *Report) request(settings *config.RADIUS, host diameter.Host) *radius.Packet {
	const serviceUnavailable = 15
	c := &r.Connection
	p := describe(radius.CodeAccountingRequest, settings, host, c, cmp.Or(r.Login.Name, string(c.IMSI)))
	add := func(kind radius.Type, n uint64) { p.Add(kind, radius.NewInteger(uint32(n))) }
	p.Add(rfc2866.AcctSessionID_Type, fmt.Appendf(nil, "%X%08X", c.Gateway.AsSlice(), c.ChargingID))
	add(rfc2866.AcctStatusType_Type, uint64(r.Status))
	add(rfc2869.EventTimestamp_Type, uint64(r.At/1000))
	add(rfc2866.AcctDelayTime_Type, uint64(max(0, mobile.Now()-r.At)/1000))
	if len(r.Login.Class) > 0 {
		p.Add(rfc2865.Class_Type, r.Login.Class)
	}
	if r.Status != Start {
		add(rfc2866.AcctSessionTime_Type, uint64(r.At-c.Started)/1000)
		add(rfc2866.AcctInputOctets_Type, uint64(r.Volume.Up))
		add(rfc2869.AcctInputGigawords_Type, uint64(r.Volume.Up>>32))
		add(rfc2866.AcctOutputOctets_Type, uint64(r.Volume.Down))
		add(rfc2869.AcctOutputGigawords_Type, uint64(r.Volume.Down>>32))
	}
	if r.Status == Stop {
		add(rfc2866.AcctTerminateCause_Type, uint64(cmp.Or(terminateCauses[r.Cause], serviceUnavailable)))
	}
	return p
}
