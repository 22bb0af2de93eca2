package bindings

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"

	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
)

func compiled(t *testing.T) *ebpf.CollectionSpec {
	t.Helper()
	spec, err := Spec()
	if err != nil {
		t.Fatal(err)
	}
	return spec
}

// describe returns the lines that testdata/layout-v1.txt has for a struct or an enum, such as "struct page".
func describe(types *btf.Spec, kind, name string) ([]string, error) {
	if kind == "enum" {
		var enum *btf.Enum
		if err := types.TypeByName(name, &enum); err != nil {
			return nil, err
		}
		lines := []string{"enum " + name}
		for _, value := range enum.Values {
			lines = append(lines, fmt.Sprintf("\t%s = %d", value.Name, value.Value))
		}
		return lines, nil
	}

	var structure *btf.Struct
	if err := types.TypeByName(name, &structure); err != nil {
		return nil, err
	}
	lines := []string{fmt.Sprintf("struct %s size %d", name, structure.Size)}
	for _, member := range structure.Members {
		size, err := btf.Sizeof(member.Type)
		if err != nil {
			return nil, err
		}
		lines = append(lines, fmt.Sprintf("\t%s at %d size %d", member.Name, member.Offset.Bytes(), size))
	}
	return lines, nil
}

// Pinned maps of layout 1 hold live sessions. Names may change; whoever changes a number must raise the version, and
// migrate or refuse.
func TestTheProgramHasLayout1(t *testing.T) {
	text, err := os.ReadFile("testdata/layout-v1.txt")
	if err != nil {
		t.Fatal(err)
	}
	types := compiled(t).Types

	for want := range strings.SplitSeq(strings.TrimSpace(string(text)), "\n\n") {
		words := strings.Fields(want)
		lines, err := describe(types, words[0], words[1])
		if err != nil {
			t.Fatal(err)
		}
		if got := strings.Join(lines, "\n"); got != want {
			t.Errorf("the program has\n%s\nbut layout 1 has\n%s", got, want)
		}
	}
}

func TestGoHasLayout1(t *testing.T) {
	for name, test := range map[string]struct{ got, want uintptr }{
		"version":            {got: uintptr(LayoutVersion), want: 1},
		"Session":            {got: unsafe.Sizeof(Session{}), want: 128},
		"Details":            {got: unsafe.Sizeof(Details{}), want: 1792},
		"Filter":             {got: unsafe.Sizeof(Filter{}), want: 64},
		"Settings":           {got: unsafe.Sizeof(Settings{}), want: 4720},
		"PerCPU":             {got: unsafe.Sizeof(PerCPU{}), want: 29016},
		"Page":               {got: unsafe.Sizeof(Page{}), want: 7864320},
		"Page.Details":       {got: unsafe.Offsetof(Page{}.Details), want: 524288},
		"Common":             {got: unsafe.Sizeof(Common{}), want: 25440896},
		"Common.Filters":     {got: unsafe.Offsetof(Common{}.Filters), want: 4736},
		"Common.IPv6Peers":   {got: unsafe.Offsetof(Common{}.IPv6Peers), want: 16790144},
		"Common.PrefixSlots": {got: unsafe.Offsetof(Common{}.PrefixSlots), want: 17052288},
	} {
		if test.got != test.want {
			t.Errorf("%s: %d, want %d", name, test.got, test.want)
		}
	}
}

func TestPackageMeterAgreesWithTheProgram(t *testing.T) {
	got := [...]cLayout{cLayoutBUCKETS, cLayoutCREDIT_POOLS, cLayoutMONITORS}
	want := [...]cLayout{meter.Buckets, meter.Pools, meter.Monitors}
	if got != want {
		t.Errorf("the program has %v buckets, pools and monitors, and package meter %v", got, want)
	}
}

func TestAddressesKeepNetworkOrderInMemory(t *testing.T) {
	for text, want := range map[string]struct {
		words [4]uint32
		first uint32
	}{
		"192.0.2.1":   {words: [4]uint32{0, 0, 0xffff0000, 0x010200c0}, first: 0x010200c0},
		"2001:db8::5": {words: [4]uint32{0xb80d0120, 0, 0, 0x05000000}, first: 0xb80d0120},
	} {
		address := netip.MustParseAddr(text)
		got := AddressOf(address)
		if got.Words != want.words || got.Addr().Unmap() != address {
			t.Errorf("%s is %x, which reads as %s", text, got.Words, got.Addr())
		}
		if first := FirstWord(address); first != want.first {
			t.Errorf("%s begins with %x", text, first)
		}
	}
	if first := FirstWord(netip.Addr{}); first != 0 {
		t.Errorf("no address begins with %x", first)
	}
}

func TestOutcomesHaveTheNamesOfTheirMetrics(t *testing.T) {
	var passed, dropped []string
	for outcome := range Outcomes {
		if outcome.IsDrop() {
			dropped = append(dropped, outcome.String())
		} else {
			passed = append(passed, outcome.String())
		}
	}

	if got := strings.Join(passed, " "); got != "forwarded held slow_path" {
		t.Errorf("not dropped: %s", got)
	}
	want := "malformed no_session unknown_peer fenced forged_source forbidden_destination ttl_expired no_rule " +
		"gate_closed no_route too_big over_rate no_credit redirected abandoned slow_path_full"
	if got := strings.Join(dropped, " "); got != want {
		t.Errorf("dropped: %s", got)
	}
}
