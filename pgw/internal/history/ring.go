package history

const (
	ringSize   = 256 << 10 // a power of two, so that positions may wrap round
	maxMessage = 8 << 10   // a larger message is not kept
)

// ring keeps the last ringSize octets that were written to it.
//
// A position is the number of octets written before, modulo 2^32. An old position cannot pass for a recent one: each
// write comes with an event, so no more than maxEvents*maxMessage octets (2^26) are written while an event is kept.
type ring struct {
	octets *[ringSize]byte // made by the first write
	end    uint32          // the position of the next write
}

// write copies in a message of up to ringSize octets, and returns its position.
func (r *ring) write(message []byte) (position uint32) {
	if r.octets == nil {
		r.octets = new([ringSize]byte)
	}

	position = r.end
	copied := copy(r.octets[position%ringSize:], message)
	copy(r.octets[:], message[copied:])
	r.end += uint32(len(message))
	return position
}

// read returns a copy of a message, or nil if any of it has been overwritten.
func (r *ring) read(position uint32, size uint16) []byte {
	if size == 0 || r.end-position > ringSize {
		return nil
	}

	message := make([]byte, size)
	copied := copy(message, r.octets[position%ringSize:])
	copy(message[copied:], r.octets[:])
	return message
}
