package gtp

// Flag is a bit of the Indication IE: the index of its octet in the high half, and its mask in the low half.
type Flag uint16

// The flags in use (TS 29.274, 8.12).
const (
	DualAddressBearer Flag = 0<<8 | 0x80 // DAF
	Handover          Flag = 0<<8 | 0x20 // HI
	ChangeReporting   Flag = 1<<8 | 0x10 // CRSI
)

// Indicates reports whether a flag is set.
func (ies IEs) Indicates(flag Flag) bool {
	index, mask := int(flag>>8), byte(flag)
	value := ies.Find(Indication)
	return index < len(value) && value[index]&mask != 0
}

// IsHandedOverToCS reports whether a bearer context is flagged as that of a voice or video bearer which SRVCC moves to
// the circuit-switched domain (TS 29.274, 7.2.17.1 and 8.32).
func (ies IEs) IsHandedOverToCS() bool {
	const voiceBearer, videoBearer = 0x02, 0x04 // VB and Vind
	flags, _ := ies.Octet(BearerFlags)
	return flags&(voiceBearer|videoBearer) != 0
}

// Indication appends the IE with some flags of its first two octets, which is the least that it has.
func (b *Builder) Indication(flags ...Flag) *Builder {
	var value [2]byte
	for _, flag := range flags {
		value[flag>>8] |= byte(flag)
	}
	return b.Octets(Indication, value[:]...)
}

// If returns the flag if a condition holds, and otherwise none.
func (f Flag) If(condition bool) Flag {
	if condition {
		return f
	}
	return 0
}
