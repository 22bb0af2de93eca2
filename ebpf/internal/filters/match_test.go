package filters

import (
	"net/netip"
	"testing"

	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/bindings"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

var dualStackUE = flow.UE{
	Address: netip.MustParseAddr("10.45.0.7"),
	Prefix:  netip.MustParsePrefix("2001:db8:4500:7::/64"),
}

func parse(t *testing.T, text string) flow.Filter {
	t.Helper()
	filter, err := flow.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	filter.Directions = flow.Both
	return filter
}

func matches(filter flow.Filter, packet Flow) bool {
	compiled := Append(nil, bindings.Filter{}, filter, filter.Families(dualStackUE))
	return FirstMatch(compiled, &packet, AnyBucket) != nil
}

func udp(remote string, uePort uint16) Flow {
	end := netip.MustParseAddrPort(remote)
	return Flow{Protocol: flow.UDP, HasPorts: true, Remote: end.Addr(), RemotePort: end.Port(), UEPort: uePort}
}

func TestAFilterMatchesWhatItsTextSays(t *testing.T) {
	icmp := Flow{Protocol: flow.ICMP, Remote: netip.MustParseAddr("192.0.2.1")}
	for text, test := range map[string]struct{ in, out []Flow }{
		"ip from any to assigned": {in: []Flow{icmp, udp("[2001:db8::1]:1", 1)}},
		"17 from any to assigned": {in: []Flow{udp("192.0.2.1:1", 1)}, out: []Flow{icmp}},
		"ip from any 0-9 to assigned": {
			in:  []Flow{udp("192.0.2.1:0", 1)},
			out: []Flow{icmp},
		},
		"17 from any 53,80-90 to assigned 5,7": {
			in:  []Flow{udp("192.0.2.1:53", 7), udp("192.0.2.1:80", 5), udp("192.0.2.1:90", 7)},
			out: []Flow{udp("192.0.2.1:79", 5), udp("192.0.2.1:91", 5), udp("192.0.2.1:53", 6)},
		},
		"ip from 32.1.13.184 to assigned": { // the same octets as 2001:db8
			in:  []Flow{udp("32.1.13.184:1", 1)},
			out: []Flow{udp("[2001:db8::]:1", 1)},
		},
		"ip from any to 2001:db8:4500:7::/64": {
			in:  []Flow{udp("[2001:db8::1]:1", 1)},
			out: []Flow{udp("192.0.2.1:1", 1)},
		},
	} {
		filter := parse(t, "permit out "+text)
		for _, packet := range test.in {
			if !matches(filter, packet) {
				t.Errorf("%q does not match %+v", text, packet)
			}
		}
		for _, packet := range test.out {
			if matches(filter, packet) {
				t.Errorf("%q matches %+v", text, packet)
			}
		}
	}
}

func TestANetworkOfAnyLengthMatchesWhatItContains(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.SampledFrom([]int{4, 16}).Draw(t, "size")
		octets := rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "address")
		base, _ := netip.AddrFromSlice(octets)
		filter := flow.Filter{Directions: flow.Both}

		for length := range 8*size + 1 {
			filter.Remote.Network = netip.PrefixFrom(base, length).Masked()
			for _, bit := range []int{max(0, length-1), min(length, 8*size-1)} {
				other := base.AsSlice()
				other[bit/8] ^= 0x80 >> (bit % 8)
				remote, _ := netip.AddrFromSlice(other)
				if got := matches(filter, Flow{Remote: remote}); got != (bit >= length) {
					t.Fatalf("%s matches %s: %v", filter.Remote.Network, remote, got)
				}
			}
		}
	})
}

func TestDirectionAndTOSAreMatched(t *testing.T) {
	filter := flow.Filter{Directions: flow.Downlink, TOS: 0xb8, TOSMask: 0xfc}
	for packet, want := range map[Flow]bool{
		{Direction: bindings.Downlink, TOS: 0xb8}: true,
		{Direction: bindings.Downlink, TOS: 0xbb}: true,
		{Direction: bindings.Downlink, TOS: 0xbc}: false,
		{Direction: bindings.Uplink, TOS: 0xb8}:   false,
	} {
		if got := matches(filter, packet); got != want {
			t.Errorf("%+v matches: %v", packet, got)
		}
	}
}

func TestTheFirstFilterOfTheBucketIsFound(t *testing.T) {
	allow := [2]uint8{bindings.Allow, bindings.Allow}
	compiled := Append(nil, bindings.Filter{Bucket: 1, Verdict: allow}, flow.Filter{Deny: true}, flow.IPv4)
	compiled = Append(compiled, bindings.Filter{Bucket: 2, Verdict: allow}, flow.Filter{}, flow.IPv4)

	for bucket, want := range map[uint8]*bindings.Filter{AnyBucket: &compiled[0], 2: &compiled[1], 3: nil} {
		if got := FirstMatch(compiled, &Flow{}, bucket); got != want {
			t.Errorf("bucket %d: %+v", bucket, got)
		}
	}
	if compiled[0].Verdict != [2]uint8{bindings.Block, bindings.Block} || compiled[1].Verdict != allow {
		t.Errorf("deny has the verdicts %v, and permit %v", compiled[0].Verdict, compiled[1].Verdict)
	}
}
