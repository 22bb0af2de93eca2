package charging

import (
	"cmp"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Counters adds up the octets of many sessions.
type Counters struct{ Up, Down atomic.Uint64 }

func (t *Counters) add(volume mobile.Volume) {
	if t != nil && volume != (mobile.Volume{}) {
		t.Up.Add(uint64(volume.Up))
		t.Down.Add(uint64(volume.Down))
	}
}

// SessionIDs returns those of the session's Gy and Rf sessions.
func (s *Session) SessionIDs() (ids []string) {
	for _, l := range s.Legs {
		ids = append(ids, string(l.Dialog.ID))
	}
	if s.Record != nil {
		ids = append(ids, string(s.Record.Rf.ID))
	}
	return ids
}

var stateNames = [...]string{free: "free", dormant: "dormant", asking: "asking", granted: "granted", blocked: "blocked", retired: "retired"}

// Quotas describes each bucket as the meter has it now. It changes nothing.
func (s *Session) Quotas(m meter.Meter) (quotas []api.Quota) {
	for _, v := range s.Services {
		quotas = append(quotas, s.quota(m, v))
	}
	return quotas
}

// QuotaOf describes a need's bucket, if it has one.
func (s *Session) QuotaOf(m meter.Meter, need Need) (api.Quota, bool) {
	if v := s.find(need); v != nil {
		return s.quota(m, v), true
	}
	return api.Quota{}, false
}

func (s *Session) quota(m meter.Meter, v *service) api.Quota {
	volume, g := m.Read(v.Bucket).Volume, &v.Grant
	q := api.Quota{RatingGroup: v.ID.Key.Group, State: stateNames[v.State], Used: volume.Total(), Final: g.Final != nil}
	if v.ID.Key.PerService {
		q.Service = new(v.ID.Key.Service)
	}
	if l := s.leg(v.ID.Leg); v.ID.Online && l != nil {
		q.OCS = string(cmp.Or(l.Dialog.Server, l.Dialog.Servers[0]))
	}
	if g.Result != 0 {
		q.Result = g.Result.Name()
	}
	if g.Validity != 0 {
		q.Expires = v.GrantedAt.Add(g.Validity).UTC()
	}
	switch amount := min(g.Volume.Total, g.Volume.Up+g.Volume.Down); {
	case v.Overdraft != 0:
		q.State, q.Left = "overdrawn", new(v.Overdraft.Less(volume.Total()))
	case v.State == granted && amount < mobile.Unlimited:
		q.Granted, q.Left = &amount, new(amount.Less(volume.Less(v.Base.Volume).Total()))
	case v.State == blocked:
		q.Granted, q.Left = new(amount%mobile.Unlimited), new(mobile.Octets)
	}
	if v.timed() {
		q.SecondsLeft = new(int64(max(0, v.timeLeft()) / time.Second))
	}
	return q
}

// Findings says in words what holds the session's credit up.
func (s *Session) Findings() (findings []string) {
	for _, l := range s.Legs {
		if r := l.Dialog.Pending; l.Outage || r != nil && r.Overdue {
			findings = append(findings, fmt.Sprintf("The OCS %s does not answer, or answers with errors.", cmp.Or(l.Dialog.Server, l.Dialog.Servers[0])))
		}
	}
	for _, v := range s.Services {
		if v.State != blocked {
			continue
		}
		why := fmt.Sprintf("Rating group %d is cut off: the OCS has refused it with result %s.", v.ID.Key.Group, v.Grant.Result.Name())
		if v.Grant.Result.IsSuccess() {
			why = fmt.Sprintf("Rating group %d is cut off: it has used up the final units that the OCS granted.", v.ID.Key.Group)
		}
		if final := v.Grant.Final; final != nil && final.Page() != nil {
			why += " Plain HTTP is redirected to " + final.Page().String() + "."
		}
		if v.Grant.Validity != 0 {
			why += " The gateway asks again at " + v.GrantedAt.Add(v.Grant.Validity).UTC().Format(time.RFC3339) + "."
		}
		findings = append(findings, why)
	}
	return findings
}
