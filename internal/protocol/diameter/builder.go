package diameter

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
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

// head appends an AVP's header, with the length that it has with so much data.
func (b *Builder) head(d *avp.Definition, data int) {
	word := uint64(d.Code())<<32 | uint64(8+data)
	if d.Mandatory {
		word |= isMandatory << 24
	}
	if d.Vendor() == 0 {
		b.buf = binary.BigEndian.AppendUint64(b.buf, word)
		return
	}
	b.buf = binary.BigEndian.AppendUint64(b.buf, word+(hasVendor<<24|4))
	b.buf = binary.BigEndian.AppendUint32(b.buf, d.Vendor())
}

func (b *Builder) pad() *Builder {
	for len(b.buf)%4 != 0 {
		b.buf = append(b.buf, 0)
	}
	return b
}

// Group appends a grouped AVP that holds whatever fill appends.
func (b *Builder) Group(d *avp.Definition, fill func()) *Builder {
	at := len(b.buf)
	b.head(d, 0)
	fill()
	size := len(b.buf) - at
	b.buf[at+5], b.buf[at+6], b.buf[at+7] = byte(size>>16), byte(size>>8), byte(size)
	return b.pad()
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
	b.head(d, len(text))
	b.buf = append(b.buf, text...)
	return b.pad()
}

// Bytes appends an octet string, unless it is empty.
func (b *Builder) Bytes(d *avp.Definition, data ...byte) *Builder {
	if len(data) == 0 {
		return b
	}
	b.head(d, len(data))
	b.buf = append(b.buf, data...)
	return b.pad()
}

// Uint32 appends a four-octet number.
func (b *Builder) Uint32(d *avp.Definition, n uint32) *Builder {
	b.head(d, 4)
	b.buf = binary.BigEndian.AppendUint32(b.buf, n)
	return b
}

// Uint64 appends an eight-octet number.
func (b *Builder) Uint64(d *avp.Definition, n uint64) *Builder {
	b.head(d, 8)
	b.buf = binary.BigEndian.AppendUint64(b.buf, n)
	return b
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
	octets := address.As16()
	if b.head(d, 2+address.BitLen()/8); address.Is4() {
		b.buf = append(b.buf, 0, 1, octets[12], octets[13], octets[14], octets[15])
	} else {
		b.buf = append(b.buf, 0, 2)
		b.buf = append(b.buf, octets[:]...)
	}
	return b.pad()
}

// Origin appends Origin-Host and Origin-Realm.
func (b *Builder) Origin(id Identity) *Builder {
	return b.Text(avp.OriginHost, string(id.Host)).Text(avp.OriginRealm, string(id.Realm))
}

// Destination appends Destination-Realm, and Destination-Host if it is known.
func (b *Builder) Destination(id Identity) *Builder {
	return b.Text(avp.DestinationRealm, string(id.Realm)).Text(avp.DestinationHost, string(id.Host))
}
