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
