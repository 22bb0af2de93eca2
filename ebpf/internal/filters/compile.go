package filters

import (
	"math"
	"math/bits"
	"net/netip"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/bindings"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

// Append compiles an SDF filter into one filter for each pair of its port ranges, and appends them. The action is a
// filter with only its rule's fields set. The families are those in which the filter applies to the UE, at least one.
//
// The UE's address is not compiled in, so that sessions can share lists.
func Append(
	compiled []bindings.Filter, action bindings.Filter, filter flow.Filter, families flow.Families,
) []bindings.Filter {
	f := action
	requireBits(&f, uint64(filter.TOS), uint64(filter.TOSMask), bindings.TOSShift)
	if filter.Protocol != 0 {
		requireBits(&f, uint64(filter.Protocol), math.MaxUint8, bindings.ProtocolShift)
	}
	if len(filter.Remote.Ports)+len(filter.UE.Ports) > 0 {
		requireFlag(&f, bindings.HasPorts, true)
	}
	if filter.Directions == flow.Uplink || filter.Directions == flow.Downlink {
		requireFlag(&f, bindings.IsDownlink, filter.Directions == flow.Downlink)
	}
	if filter.Remote.Network.IsValid() || filter.UE.Network.IsValid() { // which leaves one family
		requireFlag(&f, bindings.IsIPv6, families&flow.IPv6 != 0)
	}
	requireRemote(&f, filter.Remote.Network)
	if filter.Deny {
		f.Verdict = [2]uint8{bindings.Block, bindings.Block}
	}

	for _, remote := range filter.Remote.Ranges() {
		f.RemotePort = remote.First
		f.RemoteSpan = remote.Last - remote.First
		for _, ue := range filter.UE.Ranges() {
			f.UePort = ue.First
			f.UeSpan = ue.Last - ue.First
			compiled = append(compiled, f)
		}
	}
	return compiled
}

func requireBits(f *bindings.Filter, value, mask uint64, shift uint) {
	f.Key |= (value & mask) << shift
	f.KeyMask |= mask << shift
}

func requireFlag(f *bindings.Filter, flag uint64, set bool) {
	f.KeyMask |= flag
	if set {
		f.Key |= flag
	}
}

// requireRemote puts the first word of a network in the key, and the other three of an IPv6 one beside it.
func requireRemote(f *bindings.Filter, network netip.Prefix) {
	const wordBits = 32
	f.Shifts = [4]uint8{wordBits, wordBits, wordBits} // which ignores the three words
	if !network.IsValid() {
		return
	}

	mask := uint32(math.MaxUint32) << max(0, wordBits-network.Bits())
	requireBits(f, uint64(bindings.FirstWord(network.Addr())), uint64(bits.ReverseBytes32(mask)), bindings.RemoteShift)
	if !network.Addr().Is6() {
		return
	}

	f.RemoteMiddle, f.RemoteLow = restOf(network.Addr())
	for i := range 3 {
		wordEnd := (i + 2) * wordBits
		hostBits := min(wordBits, max(0, wordEnd-network.Bits()))
		f.Shifts[i] = uint8(hostBits)
	}
}
