package codec

// An item begins with its head: a major type in the top three bits of an octet, and an argument (RFC 8949, 3).
const (
	majorMask = 0xe0
	infoMask  = 0x1f // the additional information
)

// The major types (RFC 8949, 3.1).
const (
	majorUint     = 0 << 5
	majorNegative = 1 << 5
	majorOctets   = 2 << 5
	majorText     = 3 << 5
	majorArray    = 4 << 5
	majorMap      = 5 << 5
	majorSimple   = 7 << 5
)

// Additional information below argument8 is the argument itself. These say how many bits of argument follow.
const (
	argument8  = 24
	argument16 = 25
	argument32 = 26
	argument64 = 27
)

// The first octets of the simple values and floating-point numbers in use (RFC 8949, 3.3).
const (
	cborFalse   = 0xf4
	cborTrue    = 0xf5
	cborNull    = 0xf6
	cborFloat64 = 0xfb
)
