package bench

import (
	"errors"
	"slices"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/charging/cdr"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// ChaosResult is the result of Chaos and of ChaosDebitingCopies.
type ChaosResult struct {
	Kills       int           `json:"kills"`
	Sessions    int64         `json:"sessions"`
	Delivered   mobile.Octets `json:"delivered_octets"`
	Billed      mobile.Octets `json:"billed_octets"`
	Recorded    mobile.Octets `json:"recorded_octets"`
	Difference  mobile.Octets `json:"difference_octets"` // summed over the directions, and the records
	LeftBehind  int64         `json:"sessions_left_behind"`
	Misnumbered int           `json:"misnumbered_records"`

	DebitsCopies bool          `json:"ocs_debits_copies"`
	Online       mobile.Octets `json:"online_octets"`   // what CDRs mark as charged online, less the proxy's CDRs
	InDoubt      mobile.Octets `json:"in_doubt_octets"` // what CDRs mark as in doubt

	// These must be zero. Each is summed over the subscribers and the directions, so that no error hides another.
	Overbilled  mobile.Octets `json:"overbilled_octets"`  // billed and not delivered
	Lost        mobile.Octets `json:"lost_octets"`        // delivered, and neither billed nor in doubt
	Overmarked  mobile.Octets `json:"overmarked_octets"`  // marked as charged online and not billed
	Misrecorded mobile.Octets `json:"misrecorded_octets"` // delivered and not in CDRs, or the reverse
}

// Rows returns a heading and the one row.
func (r ChaosResult) Rows() [][]string {
	return [][]string{
		{
			"KILLS", "SESSIONS", "DELIVERED", "BILLED", "RECORDED", "DIFFERENCE", "LEFT BEHIND", "MISNUMBERED RECORDS",
			"ONLINE", "IN DOUBT", "OVERBILLED", "LOST", "OVERMARKED", "MISRECORDED",
		},
		tabular.Row(r.Kills, r.Sessions, r.Delivered, r.Billed, r.Recorded, r.Difference, r.LeftBehind, r.Misnumbered,
			r.Online, r.InDoubt, r.Overbilled, r.Lost, r.Overmarked, r.Misrecorded),
	}
}

// Err says which promise was broken, if any.
func (r ChaosResult) Err() error {
	switch {
	case r.Delivered == 0:
		return errors.New("nothing was delivered")
	case r.Overbilled > 0:
		return errors.New("a subscriber was billed for more than was delivered")
	case r.Lost > 0:
		return errors.New("some of what was delivered is neither billed nor in doubt")
	case r.Overmarked > 0:
		return errors.New("CDRs mark more as charged online than was billed")
	case r.Misrecorded > 0 || r.Misnumbered > 0:
		return errors.New("the CDRs do not agree with what was delivered, or are misnumbered")
	case r.LeftBehind > 0:
		return errors.New("sessions were left behind")
	case !r.DebitsCopies && r.Difference+r.InDoubt > 0:
		return errors.New("the bill is not exact, although the OCSs detect duplicates")
	default:
		return nil
	}
}

// usage is a subscriber's traffic as the wire, the OCS and the CDRs have it.
type usage struct {
	delivered, billed         mobile.Volume
	recorded, online, inDoubt mobile.Volume
	// unconfirmed is in the proxy's CDRs. The gateway's have it as charged online, since the proxy has taken it.
	unconfirmed mobile.Volume
}

// addRecord adds a CDR's containers.
func (u *usage) addRecord(record *cdr.Record) {
	if record.Proxy {
		u.unconfirmed = u.unconfirmed.Plus(record.Volume())
	} else {
		u.recorded = u.recorded.Plus(record.Volume())
	}
	for _, container := range record.Containers {
		volume := mobile.Volume{Up: container.Uplink, Down: container.Downlink}
		if container.Online {
			u.online = u.online.Plus(volume)
		}
		if container.InDoubt {
			u.inDoubt = u.inDoubt.Plus(volume)
		}
	}
}

// compare fills in what was delivered, billed and recorded, and how they differ.
func (r *ChaosResult) compare(gateway *sim.Process, ues []*churner, servers ...*sim.OCS) error {
	numbers := map[string][]uint32{} // the gateway and the proxy each have a series
	records := map[mobile.IMSI][]*cdr.Record{}
	err := gateway.Records(func(record *cdr.Record) {
		numbers[record.Node] = append(numbers[record.Node], record.Sequence)
		records[record.IMSI] = append(records[record.IMSI], record)
	})
	for _, series := range numbers {
		r.Misnumbered += misnumbered(series)
	}

	for _, ue := range ues {
		u := usage{delivered: ue.delivered()}
		for _, server := range servers {
			_, used := server.Billed(ue.imsi)
			u.billed = u.billed.Plus(used)
		}
		for _, record := range records[ue.imsi] {
			u.addRecord(record)
		}
		r.Sessions += ue.accepted
		r.add(u)
	}
	return err
}

// misnumbered counts the numbers that are not where a series from 1 would have them.
func misnumbered(series []uint32) (count int) {
	slices.Sort(series)
	for i, number := range series {
		if number != uint32(i+1) {
			count++
		}
	}
	return count
}

// add adds one subscriber's figures.
func (r *ChaosResult) add(u usage) {
	confirmed := u.online.Less(u.unconfirmed)
	r.Delivered += u.delivered.Total()
	r.Billed += u.billed.Total()
	r.Recorded += u.recorded.Total()
	r.Online += confirmed.Total()
	r.InDoubt += u.inDoubt.Total()

	r.Difference += distance(u.delivered, u.billed) + distance(u.delivered, u.recorded)
	r.Overbilled += u.billed.Less(u.delivered).Total()
	r.Lost += u.delivered.Less(u.billed.Plus(u.inDoubt)).Total()
	r.Overmarked += confirmed.Less(u.billed).Total()
	r.Misrecorded += distance(u.delivered, u.recorded)
}

func distance(a, b mobile.Volume) mobile.Octets { return a.Less(b).Total() + b.Less(a).Total() }
