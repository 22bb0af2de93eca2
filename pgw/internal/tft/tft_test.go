package tft

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
)

var ue = flow.UE{Address: netip.MustParseAddr("10.45.0.1")}

// toPorts returns a filter for each remote port.
func toPorts(directions flow.Directions, ports ...uint16) (filters []flow.Filter) {
	for _, port := range ports {
		remote := flow.End{Ports: []flow.Ports{{First: port, Last: port}}}
		filters = append(filters, flow.Filter{Directions: directions, Remote: remote})
	}
	return filters
}

// templateOf has a rule for each remote port, with the port's number as its precedence.
func templateOf(ports ...uint16) *Template {
	t := new(Template)
	for _, port := range ports {
		t.Add(toPorts(flow.Both, port), uint32(port), ue)
	}
	return t
}

// describe gives each filter's identifier and evaluation precedence.
func describe(filters []Filter) string {
	var parts []string
	for _, f := range filters {
		parts = append(parts, fmt.Sprintf("%d:%d", f.Packet.ID, f.Packet.Precedence))
	}
	return strings.Join(parts, " ")
}

func TestTheOperationIsTheSmallestThatDoes(t *testing.T) {
	one := templateOf(10).Allocate(nil, nil)
	two := templateOf(10, 20).Allocate(one, one)
	other := templateOf(30).Allocate(one, one)

	// TS 24.008, 10.5.6.12: the operation and a count; then for each filter its direction and identifier, its
	// precedence, its length and its components. Here those are any IPv4 remote address, and a single remote port.
	const toPort = "0c" + "100000000000000000" + "50"
	tests := []struct {
		name string
		got  []byte
		want string
	}{
		{name: "the first", got: Change(nil, one), want: "21" + "300a" + toPort + "000a"},
		{name: "one added", got: Change(one, two), want: "61" + "3114" + toPort + "0014"},
		{name: "one removed", got: Change(two, one), want: "a1" + "01"},
		{name: "one replaced", got: Change(one, other), want: "21" + "301e" + toPort + "001e"},
		{name: "none changed", got: Change(two, two), want: ""},
		{name: "all restated", got: Create(two), want: "22" + "300a" + toPort + "000a" + "3114" + toPort + "0014"},
	}
	for _, test := range tests {
		if got := hex.EncodeToString(test.got); got != test.want {
			t.Errorf("%s: %s, want %s", test.name, got, test.want)
		}
	}
}

func TestAFilterThatStaysKeepsItsIdentifierAndPrecedence(t *testing.T) {
	before := templateOf(10, 20, 30).Allocate(nil, nil)
	after := templateOf(5, 30, 40).Allocate(before, before)

	if got := describe(after); got != "2:30 0:5 1:40" {
		t.Errorf("%s became %s", describe(before), got)
	}
}

func TestAPrecedenceIsNotSharedWithAnotherBearer(t *testing.T) {
	otherBearer := templateOf(10).Allocate(nil, nil)
	filters := templateOf(10).Allocate(nil, otherBearer)

	if filters[0].Packet.Precedence <= 10 || filters[0].Packet.ID != 0 {
		t.Errorf("got %s beside %s", describe(filters), describe(otherBearer))
	}
}

func TestRepeatedFiltersAndThoseOfAnotherFamilyAreLeftOut(t *testing.T) {
	template := templateOf(10)
	template.Add(toPorts(flow.Both, 10), 99, ue)
	ipv6 := flow.Filter{Directions: flow.Both, Remote: flow.End{Network: netip.MustParsePrefix("2001:db8::/32")}}
	template.Add([]flow.Filter{ipv6}, 50, ue)

	if got := describe(template.Allocate(nil, nil)); got != "0:10" {
		t.Errorf("got %s", got)
	}
}

func TestATemplateWithoutUplinkGetsAFilterThatMatchesNothing(t *testing.T) {
	var downlinkOnly Template
	downlinkOnly.Add(toPorts(flow.Downlink, 10), 10, ue)
	downlinkOnly.EnsureUplink()

	filters := downlinkOnly.Allocate(nil, nil)
	if len(filters) != 2 {
		t.Fatalf("got %s", describe(filters))
	}
	added := filters[1].Packet.Match
	const loopbackPort9 = "107f000001ffffffff" + "500009"
	if added.Directions != flow.Uplink || hex.EncodeToString([]byte(added.Components)) != loopbackPort9 {
		t.Errorf("the added filter is %+v", added)
	}

	both := templateOf(10)
	both.EnsureUplink()
	if got := describe(both.Allocate(nil, nil)); got != "0:10" {
		t.Errorf("a template that had an uplink filter became %s", got)
	}
}

func TestATemplateHoldsFifteenFiltersAnd255Octets(t *testing.T) {
	ports := []uint16{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16}
	if !templateOf(ports[:15]...).Fits() || templateOf(ports...).Fits() {
		t.Error("the limit is not 15 filters")
	}

	var large Template
	for _, port := range ports[:15] {
		filter := toPorts(flow.Both, port)
		filter[0].Remote.Network = netip.MustParsePrefix("2001:db8::/32")
		large.Add(filter, 1, flow.UE{Prefix: netip.MustParsePrefix("2001:db8:1::/64")})

		if size := len(Create(large.Allocate(nil, nil))); large.Fits() != (size <= 255) {
			t.Errorf("with %d octets, Fits is %v", size, large.Fits())
		}
	}
	if large.Fits() {
		t.Error("15 IPv6 filters fit")
	}
}

func TestPrecedencesAreDistinctAndKeepTheRulesOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var filters []Filter
		for i, rule := range rapid.SliceOfN(rapid.Uint32Range(1000, 5000), 1, 105).Draw(t, "rule precedences") {
			precedence := freePrecedence(filters, rule)
			taken := slices.ContainsFunc(filters, func(f Filter) bool { return f.Packet.Precedence == precedence })
			misplaced := slices.ContainsFunc(filters, func(f Filter) bool {
				return (f.RulePrecedence <= rule) != (f.Packet.Precedence < precedence)
			})

			mustBeInOrder := i < 3 // the gaps are wide enough for the first few in any order
			if taken {
				t.Fatalf("rule precedence %d got %d, which is taken", rule, precedence)
			}
			if mustBeInOrder && misplaced {
				t.Fatalf("rule precedence %d got %d beside %+v", rule, precedence, filters)
			}
			filters = append(filters, Filter{Packet: gtp.PacketFilter{Precedence: precedence}, RulePrecedence: rule})
		}
	})
}
