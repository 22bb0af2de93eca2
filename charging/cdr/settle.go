package cdr

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Total is the usage that one network and ours have to settle. TotalRows shows it.
type Total struct {
	partner  mobile.PLMN // the serving network for outbound roamers, and otherwise the subscriber's
	roaming  string      // or proxyTotal
	records  int
	uplink   mobile.Octets
	downlink mobile.Octets

	online    mobile.Octets // the part that an OCS has charged for
	inDoubt   mobile.Octets // the part that an OCS may have charged for
	emergency mobile.Octets // the part that is free
}

// proxyTotal stands for the direction in the total of the proxy's records, whose usage is in the gateways' too.
const proxyTotal = "proxy"

// Settle totals the records under a directory by partner and direction of roaming.
func Settle(dir string) ([]Total, error) {
	var totals []Total
	err := ReadDir(dir, func(r *Record) {
		partner, roaming := partnerOf(r), r.Roaming
		if r.Proxy {
			roaming = proxyTotal
		}
		i := slices.IndexFunc(totals, func(t Total) bool { return t.partner == partner && t.roaming == roaming })
		if i < 0 {
			i = len(totals)
			totals = append(totals, Total{partner: partner, roaming: roaming})
		}
		totals[i].add(r)
	})

	slices.SortFunc(totals, func(a, b Total) int {
		return cmp.Or(cmp.Compare(a.partner, b.partner), cmp.Compare(a.roaming, b.roaming))
	})
	return totals, err
}

func partnerOf(r *Record) mobile.PLMN {
	if r.Roaming == mobile.Outbound.String() {
		return r.ServingNetwork
	}
	return r.Home
}

func (t *Total) add(r *Record) {
	t.records++
	for _, c := range r.Containers {
		t.uplink += c.Uplink
		t.downlink += c.Downlink
		if c.Online {
			t.online += c.Uplink + c.Downlink
		}
		if c.InDoubt {
			t.inDoubt += c.Uplink + c.Downlink
		}
		if r.Emergency {
			t.emergency += c.Uplink + c.Downlink
		}
	}
}
