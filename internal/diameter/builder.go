package diameter

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/mobile"
)

// Builder appends AVPs to a buffer. The zero value builds a bare run of AVPs.
type Builder struct{ buf []byte }

// NewBuilder returns a builder of a run with room for size octets.
func NewBuilder(size int) *Builder { return &Builder{buf: make([]byte, 0, size)} }

// Begin starts a message with room for size octets of AVPs.
func Begin(h Header, size int) *Builder {
	buf := make([]byte, 0, HeaderSize+size)
	for _, word := range [...]uint32{0, uint32(h.Flags)<<24 | uint32(h.Command), uint32(h.Application), h.HopByHop, h.EndToEnd} {
		buf = binary.BigEndian.AppendUint32(buf, word)
	}
	return &Builder{buf: buf}
}

// Resume appends to a finished message, in its own buffer if that has room.
func Resume(m Message) *Builder { return &Builder{buf: m} }

// Message finishes what Begin started.
func (b *Builder) Message() Message {
	binary.BigEndian.PutUint32(b.buf, 1<<24|uint32(len(b.buf)))
	return b.buf
}

// AVPs finishes a run.
func (b *Builder) AVPs() AVPs { return b.buf }

func (b *Builder) open(d *avp.Definition) (at int) {
	at = len(b.buf)
	var flags byte
	if d.Mandatory {
		flags = isMandatory
	}
	b.buf = append(binary.BigEndian.AppendUint32(b.buf, d.Code()), flags, 0, 0, 0)
	if d.Vendor() != 0 {
		b.buf[at+4] |= hasVendor
		b.buf = binary.BigEndian.AppendUint32(b.buf, d.Vendor())
	}
	return at
}

func (b *Builder) close(at int) *Builder {
	size := len(b.buf) - at
	b.buf[at+5], b.buf[at+6], b.buf[at+7] = byte(size>>16), byte(size>>8), byte(size)
	return b.pad()
}

func (b *Builder) pad() *Builder {
	b.buf = append(b.buf, "\x00\x00\x00"[:-len(b.buf)&3]...)
	return b
}

// Group appends a grouped AVP that holds whatever fill appends.
func (b *Builder) Group(d *avp.Definition, fill func()) *Builder {
	at := b.open(d)
	fill()
	return b.close(at)
}

// Raw appends AVPs that are already encoded.
func (b *Builder) Raw(avps AVPs) *Builder {
	b.buf = append(b.buf, avps...)
	return b.pad()
}

// Copy appends every such AVP of another run.
func (b *Builder) Copy(from AVPs, d *avp.Definition) *Builder {
	for one := range from.Each {
		if one.Key == d.Key {
			b.Raw(one.Raw)
		}
	}
	return b
}

// Text appends a string, unless it is empty.
func (b *Builder) Text(d *avp.Definition, text string) *Builder {
	if text == "" {
		return b
	}
	at := b.open(d)
	b.buf = append(b.buf, text...)
	return b.close(at)
}

// Bytes appends an octet string, unless it is empty.
func (b *Builder) Bytes(d *avp.Definition, data ...byte) *Builder {
	if len(data) == 0 {
		return b
	}
	at := b.open(d)
	b.buf = append(b.buf, data...)
	return b.close(at)
}

// Uint32 appends a four-octet number.
func (b *Builder) Uint32(d *avp.Definition, n uint32) *Builder {
	at := b.open(d)
	b.buf = binary.BigEndian.AppendUint32(b.buf, n)
	return b.close(at)
}

// Uint64 appends an eight-octet number.
func (b *Builder) Uint64(d *avp.Definition, n uint64) *Builder {
	at := b.open(d)
	b.buf = binary.BigEndian.AppendUint64(b.buf, n)
	return b.close(at)
}

// Octets appends an amount of traffic.
func (b *Builder) Octets(d *avp.Definition, n mobile.Octets) *Builder { return b.Uint64(d, uint64(n)) }

// Bool appends an enumeration of 0 and 1.
func (b *Builder) Bool(d *avp.Definition, one bool) *Builder {
	if one {
		return b.Uint32(d, 1)
	}
	return b.Uint32(d, 0)
}

// Seconds appends a duration in whole seconds, unless it is zero.
func (b *Builder) Seconds(d *avp.Definition, duration time.Duration) *Builder {
	if duration == 0 {
		return b
	}
	return b.Uint32(d, uint32(duration/time.Second))
}

// Time appends an instant, unless it is zero.
func (b *Builder) Time(d *avp.Definition, t mobile.Time) *Builder {
	if t == 0 {
		return b
	}
	return b.Uint32(d, uint32(t/1000+ntpToUnix))
}

// Address appends an Address AVP, unless the address is invalid.
func (b *Builder) Address(d *avp.Definition, address netip.Addr) *Builder {
	if !address.IsValid() {
		return b
	}
	at := b.open(d)
	if address.Is4() {
		octets := address.As4()
		b.buf = append(append(b.buf, 0, 1), octets[:]...)
	} else {
		b.buf = append(append(b.buf, 0, 2), address.AsSlice()...)
	}
	return b.close(at)
}

// Origin appends Origin-Host and Origin-Realm.
func (b *Builder) Origin(id Identity) *Builder {
	return b.Text(avp.OriginHost, string(id.Host)).Text(avp.OriginRealm, string(id.Realm))
}

// Destination appends Destination-Realm, and Destination-Host if it is known.
func (b *Builder) Destination(id Identity) *Builder {
	return b.Text(avp.DestinationRealm, string(id.Realm)).Text(avp.DestinationHost, string(id.Host))
}
