package diameter

import (
	"encoding/binary"
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

const (
	hasVendor   = 0x80
	isMandatory = 0x40

	// maxName bounds the host names and identifiers that are copied out of messages.
	maxName = 255
)

// AVPs is a run of AVPs, or the data of one.
type AVPs []byte

// AVP is one AVP in a run.
type AVP struct {
	Key  avp.Key
	Data AVPs
	Raw  AVPs // header, data and padding
}

// First reads the first AVP. If that is malformed, only its key is returned.
func (a AVPs) First() (first AVP, ok bool) {
	if len(a) < 8 {
		return first, false
	}
	first.Key = avp.Key(binary.BigEndian.Uint32(a))
	start, end := 8, int(binary.BigEndian.Uint32(a[4:])&0xffffff)
	if a[4]&hasVendor != 0 {
		if start = 12; len(a) < start {
			return first, false
		}
		first.Key = avp.NewKey(first.Key.Code(), binary.BigEndian.Uint32(a[8:]))
	}
	if end < start || end > len(a) {
		return first, false
	}
	first.Data, first.Raw = a[start:end:end], a[:min(len(a), (end+3)&^3)]
	return first, true
}

// FirstLengths reads the size of the first AVP's header and the length that it claims, if the whole header is there.
func (a AVPs) FirstLengths() (header, claimed int, ok bool) {
	if len(a) < 8 {
		return 0, 0, false
	}
	header = 8 + 4*int(a[4]/hasVendor)
	return header, int(binary.BigEndian.Uint32(a[4:]) & 0xffffff), len(a) >= header
}

// Each yields the AVPs of the run.
func (a AVPs) Each(yield func(AVP) bool) {
	// This is First, written out: it is the innermost loop of all that reads Diameter.
	for len(a) >= 8 {
		word := binary.BigEndian.Uint64(a)
		key, start, end := avp.Key(word>>32), 8, int(word&0xffffff)
		if word&(hasVendor<<24) != 0 {
			if start = 12; len(a) < start {
				return
			}
			key = avp.NewKey(key.Code(), binary.BigEndian.Uint32(a[8:]))
		}
		padded := min(len(a), (end+3)&^3)
		if end < start || end > len(a) || !yield(AVP{key, a[start:end:end], a[:padded]}) {
			return
		}
		a = a[padded:]
	}
}

// All yields the data of every such AVP.
func (a AVPs) All(wanted *avp.Definition) iter.Seq[AVPs] {
	return func(yield func(AVPs) bool) {
		for one := range a.Each {
			if one.Key == wanted.Key && !yield(one.Data) {
				return
			}
		}
	}
}

// Find returns the data of the first such AVP. It is nil only if there is none.
func (a AVPs) Find(wanted *avp.Definition) AVPs {
	for len(a) >= 8 {
		size := int(binary.BigEndian.Uint32(a[4:]) & 0xffffff)
		if binary.BigEndian.Uint32(a) == wanted.Code() { // the others need only be stepped over
			if one, ok := a.First(); !ok || one.Key == wanted.Key {
				return one.Data
			}
		}
		if size < 8+4*int(a[4]/hasVendor) || size > len(a) {
			break
		}
		a = a[min(len(a), (size+3)&^3):]
	}
	return nil
}

// Has reports whether the run has such an AVP.
func (a AVPs) Has(wanted *avp.Definition) bool { return a.Find(wanted) != nil }

// Number reads this data as an unsigned number of four or eight octets.
func (a AVPs) Number() (uint64, bool) {
	switch len(a) {
	case 4:
		return uint64(binary.BigEndian.Uint32(a)), true
	case 8:
		return binary.BigEndian.Uint64(a), true
	}
	return 0, false
}

// Uint32 reads a number and says whether it was there.
func (a AVPs) Uint32(wanted *avp.Definition) (uint32, bool) {
	n, ok := a.Find(wanted).Number()
	return uint32(n), ok
}

// Uint32Or reads a number that has a default.
func (a AVPs) Uint32Or(wanted *avp.Definition, absent uint32) uint32 {
	if n, ok := a.Uint32(wanted); ok {
		return n
	}
	return absent
}

// Octets reads an amount of traffic.
func (a AVPs) Octets(wanted *avp.Definition) (mobile.Octets, bool) {
	n, ok := a.Find(wanted).Number()
	return min(mobile.Octets(n), mobile.Unlimited), ok
}

// Seconds reads a duration, zero if absent.
func (a AVPs) Seconds(wanted *avp.Definition) time.Duration {
	return time.Duration(a.Uint32Or(wanted, 0)) * time.Second
}

// Text reads a string, empty if absent.
func (a AVPs) Text(wanted *avp.Definition) string { return string(a.Find(wanted)) }

// Host reads a Diameter identity or URI, empty if absent or overlong.
func (a AVPs) Host(wanted *avp.Definition) Host {
	if data := a.Find(wanted); len(data) <= maxName {
		return NormalHost(string(data))
	}
	return ""
}

// Address reads an Address AVP, or a bare address such as Framed-IP-Address.
func (a AVPs) Address(wanted *avp.Definition) netip.Addr {
	data := a.Find(wanted)
	if len(data) == 2+4 || len(data) == 2+16 {
		data = data[2:]
	}
	address, _ := netip.AddrFromSlice(data)
	return address
}

// ntpToUnix is the seconds from 1900 to 1970.
const ntpToUnix = 2208988800

// Time reads an instant, zero if absent. Values wrap in 2036 (RFC 6733, 4.3.1).
func (a AVPs) Time(wanted *avp.Definition) mobile.Time {
	seconds, ok := a.Uint32(wanted)
	if !ok {
		return 0
	}
	return max(1, mobile.Time(int64(seconds^1<<31)+1<<31-ntpToUnix)*1000)
}

// Only returns a copy of the run that has no other AVPs than those given.
func (a AVPs) Only(wanted ...*avp.Definition) AVPs {
	var b Builder
	for _, d := range wanted {
		b.Copy(a, d)
	}
	return b.AVPs()
}

// Without returns a copy of the run that lacks the given AVPs.
func (a AVPs) Without(unwanted ...*avp.Definition) AVPs {
	var b Builder
	for one := range a.Each {
		if !slices.ContainsFunc(unwanted, func(d *avp.Definition) bool { return d.Key == one.Key }) {
			b.Raw(one.Raw)
		}
	}
	return b.AVPs()
}
