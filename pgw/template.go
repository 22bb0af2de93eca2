package pgw

import (
	"cmp"
	"math"
	"net/netip"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy"
)

// classOf returns the class of the bearer that a rule belongs on. What the rule leaves out is the default bearer's.
func classOf(r *policy.Rule, defaultClass mobile.Class) mobile.Class {
	class := r.QoS.Class
	if class.Priority == 0 {
		class = defaultClass
	}
	class.QCI = cmp.Or(r.QoS.Class.QCI, defaultClass.QCI)
	return class
}

// isGuaranteed reports whether a QoS is of the GBR type (TS 23.203, table 6.1.7). An operator's own QCI is if it has the rates.
func isGuaranteed(qci uint8, qos mobile.QoS) bool {
	return qci <= 4 || qci >= 65 && qci <= 67 || qci >= 71 && qci <= 76 || qci >= 82 && qci <= 85 || qci >= 128 && qos.Guaranteed != mobile.Rates{}
}

// wantedBearer is a dedicated bearer as the rules call for it.
type wantedBearer struct {
	qos     mobile.QoS
	matches []gtp.Match
	ranks   []uint32 // the precedence of each match's rule
}

// noUplink matches nothing of use. A handset refuses a template without an uplink filter (TS 23.060, 15.3.3.4).
var noUplink = flow.Filter{
	Directions: flow.Uplink,
	Remote:     flow.End{Network: netip.MustParsePrefix("127.0.0.1/32"), Ports: []flow.Ports{{First: 9, Last: 9}}},
}

func wantedBearers(rules []policy.Rule, defaultClass mobile.Class, handset flow.UE) (wanted []*wantedBearer) {
	for i := range rules {
		r, class := &rules[i], classOf(&rules[i], defaultClass)
		if class == defaultClass {
			continue
		}
		at := slices.IndexFunc(wanted, func(w *wantedBearer) bool { return w.qos.Class == class })
		if at < 0 {
			at, wanted = len(wanted), append(wanted, &wantedBearer{qos: mobile.QoS{Class: class}})
		}
		wanted[at].add(r, handset)
	}
	for _, w := range wanted {
		if !slices.ContainsFunc(w.matches, func(m gtp.Match) bool { return m.Directions&flow.Uplink != 0 }) {
			w.matches, w.ranks = append(w.matches, gtp.Matches(noUplink, flow.IPv4)...), append(w.ranks, math.MaxUint32)
		}
	}
	return wanted
}

func (w *wantedBearer) add(r *policy.Rule, handset flow.UE) {
	if rates := r.QoS; isGuaranteed(w.qos.Class.QCI, rates) {
		w.qos.Guaranteed.Up += rates.Guaranteed.Up
		w.qos.Guaranteed.Down += rates.Guaranteed.Down
		w.qos.Maximum.Up += max(rates.Maximum.Up, rates.Guaranteed.Up)
		w.qos.Maximum.Down += max(rates.Maximum.Down, rates.Guaranteed.Down)
	}
	for _, f := range r.Filters {
		families := f.Families(handset)
		if families == 0 {
			continue
		}
		for _, match := range gtp.Matches(f, families) {
			if !slices.Contains(w.matches, match) {
				w.matches, w.ranks = append(w.matches, match), append(w.ranks, r.Precedence)
			}
		}
	}
}

func (w *wantedBearer) fitsTemplate() bool {
	size := 1
	for _, match := range w.matches {
		size += 3 + len(match.Components)
	}
	return len(w.matches) <= gtp.MaxPacketFilters && size <= gtp.MaxTFT
}

// filter is a packet filter that the handset has, with the precedence of the rule that it came from.
type filter struct {
	Packet gtp.PacketFilter `cbor:"1,keyasint,omitzero"`
	Rank   uint32           `cbor:"2,keyasint,omitzero"`
}

// filtersFor returns the filters that a bearer is to have. Those that it has keep their identifiers and precedences.
func (s *session) filtersFor(has []filter, w *wantedBearer) (filters []filter) {
	var everywhere []filter
	for _, b := range s.Bearers {
		everywhere = append(everywhere, b.Filters...)
	}
	for _, f := range has {
		if at := slices.Index(w.matches, f.Packet.Match); at >= 0 && w.ranks[at] == f.Rank {
			filters = append(filters, f)
		}
	}
	for i, match := range w.matches {
		if slices.ContainsFunc(filters, func(f filter) bool { return f.Packet.Match == match }) {
			continue
		}
		added := filter{gtp.PacketFilter{Match: match, Precedence: precedenceAmong(everywhere, w.ranks[i])}, w.ranks[i]}
		for slices.ContainsFunc(filters, func(f filter) bool { return f.Packet.ID == added.Packet.ID }) {
			added.Packet.ID++
		}
		filters, everywhere = append(filters, added), append(everywhere, added)
	}
	return filters
}

// precedenceAmong picks one of the 256 values that no filter of the connection
// has. It keeps the order of the rules as long as there is a gap for it.
func precedenceAmong(others []filter, rank uint32) uint8 {
	const stride = 4
	var taken [256]bool
	below, above := -1, len(taken)
	for _, other := range others {
		if taken[other.Packet.Precedence] = true; other.Rank <= rank {
			below = max(below, int(other.Packet.Precedence))
		} else {
			above = min(above, int(other.Packet.Precedence))
		}
	}
	choice := int(rank)
	if choice <= below || choice >= above {
		choice = max(0, min(below+stride, (below+above+1)/2))
		if above == len(taken) {
			choice = max(choice, len(taken)/2)
		}
	}
	for choice %= len(taken); taken[choice]; {
		choice = (choice + 1) % len(taken)
	}
	return uint8(choice)
}

// template returns the one operation that turns a bearer's filters into others.
func template(has, wants []filter, unsure bool) []byte {
	missing := func(these, from []filter) (packets []gtp.PacketFilter) {
		for _, f := range these {
			if !slices.Contains(from, f) {
				packets = append(packets, f.Packet)
			}
		}
		return packets
	}
	switch added, removed := missing(wants, has), missing(has, wants); {
	case unsure || len(has) == 0 || len(added) > 0 && len(removed) > 0:
		return gtp.TFT(gtp.CreateTFT, missing(wants, nil)) // which replaces what is there (TS 24.301, 6.4.3.4)
	case len(added) > 0:
		return gtp.TFT(gtp.AddFilters, added)
	default:
		return gtp.TFT(gtp.DeleteFilters, removed)
	}
}
