package ebpf

import (
	"cmp"
	"errors"
	"math"
	"math/bits"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// The limits of one session's rules.
const (
	MaxFilters  = int(xdp.XLayoutMAX_FILTERS) // after port lists are multiplied out
	MaxPolicers = int(xdp.XLayoutPOLICERS) - MaxBearers
	none        = uint8(xdp.XLayoutNONE)
)

// Rule says what to do with the packets that its filters match. The first rule that matches decides.
type Rule struct {
	Filters  []flow.Filter
	Open     flow.Directions // the gate
	Counted  bool
	Bucket   meter.Bucket
	Bearer   int
	DSCP     uint8 // zero leaves packets unmarked
	Monitors uint8 // a set of monitor indexes
	Rate     mobile.Rates
	// Guaranteed says that the bearer is outside the APN-AMBR and held to BearerRate instead.
	Guaranteed bool
	BearerRate mobile.Rates
	// Redirect, among the free rules, hands matching packets to Handlers.Redirect.
	Redirect bool
}

// ErrNoRoom is returned for rules that exceed a session's limits or the room left for all sessions' filters.
var ErrNoRoom = errors.New("no room for the filters")

// Compile turns rules into a list that the caller holds until it hands it to a
// session or releases it. Sessions with equal rules share one list.
func (p *Plane) Compile(handset flow.UE, rules []Rule) (List, error) {
	cells := make([]xdp.XFilter, 0, 8)
	policers := 0
	for _, rule := range rules {
		action := rule.action()
		if rule.Rate != (mobile.Rates{}) {
			action.Policers[0] = uint8(MaxBearers + policers)
			policers++
		}
		for _, filter := range rule.Filters {
			families := filter.Families(handset)
			if families == 0 {
				continue
			}
			if len(cells)+filter.Size() > MaxFilters || policers > MaxPolicers {
				return 0, ErrNoRoom
			}
			cells = appendCells(cells, action, filter, families)
		}
	}
	return p.lists.hold(cells)
}

// Release gives up a hold on a list.
func (p *Plane) Release(list List) { p.lists.release(list) }

func (r Rule) action() xdp.XFilter {
	f := xdp.XFilter{
		Bucket: none, Bearer: uint8(r.Bearer), Dscp: cmp.Or(r.DSCP, none), Monitors: r.Monitors,
		Shifts: [4]uint8{32, 32, 32}, Policers: [2]uint8{none, none}, Costs: [2][2]uint32{costs(r.Rate)},
	}
	if r.Counted {
		f.Bucket = uint8(r.Bucket)
	}
	if r.Guaranteed {
		f.Policers[1], f.Costs[1] = uint8(r.Bearer), costs(r.BearerRate)
	}
	for i, direction := range [...]flow.Directions{flow.Uplink, flow.Downlink} {
		if r.Redirect {
			f.Verdict[i] = uint8(xdp.XVerdictREDIRECT)
		} else if r.Open&direction != 0 {
			f.Verdict[i] = uint8(xdp.XVerdictALLOW)
		}
	}
	return f
}

func appendCells(cells []xdp.XFilter, f xdp.XFilter, filter flow.Filter, families flow.Families) []xdp.XFilter {
	require := func(value, mask uint64, shift xdp.XTrait) {
		f.Traits, f.TraitsMask = f.Traits|value&mask<<shift, f.TraitsMask|mask<<shift
	}
	require(uint64(filter.TOS), uint64(filter.TOSMask), xdp.XTraitTOS_SHIFT)
	if filter.Protocol != 0 {
		require(uint64(filter.Protocol), math.MaxUint8, xdp.XTraitPROTOCOL_SHIFT)
	}
	if len(filter.Remote.Ports)+len(filter.UE.Ports) > 0 {
		require(math.MaxUint64, uint64(xdp.XTraitHAS_PORTS), 0)
	}
	switch filter.Directions {
	case flow.Uplink:
		require(0, uint64(xdp.XTraitIS_DOWNLINK), 0)
	case flow.Downlink:
		require(math.MaxUint64, uint64(xdp.XTraitIS_DOWNLINK), 0)
	}
	network := filter.Remote.Network
	if network.IsValid() || filter.UE.Network.IsValid() { // which leaves one family
		require(uint64(families/flow.IPv6)*math.MaxUint64, uint64(xdp.XTraitIS_IPV6), 0)
	}
	if network.IsValid() {
		require(uint64(wireOrder(network.Addr())), uint64(bits.ReverseBytes32(math.MaxUint32<<max(0, 32-network.Bits()))), xdp.XTraitREMOTE_SHIFT)
	}
	if network.Addr().Is6() {
		f.RemoteMiddle, f.RemoteLow = restOf(network.Addr())
		for i := range 3 {
			f.Shifts[i] = uint8(min(32, max(0, 64+32*i-network.Bits())))
		}
	}
	if filter.Deny {
		f.Verdict = [2]uint8{}
	}
	for _, remote := range filter.Remote.Ranges() {
		for _, handset := range filter.UE.Ranges() {
			f.RemotePort, f.RemoteSpan = remote.First, remote.Last-remote.First
			f.HandsetPort, f.HandsetSpan = handset.First, handset.Last-handset.First
			cells = append(cells, f)
		}
	}
	return cells
}
