package mobile

import "cmp"

// Location holds the parts of a User Location Information IE, each as it is on the wire, or empty.
type Location struct {
	CGI  Binary `cbor:"1,keyasint,omitzero"`
	SAI  Binary `cbor:"2,keyasint,omitzero"`
	RAI  Binary `cbor:"3,keyasint,omitzero"`
	TAI  Binary `cbor:"4,keyasint,omitzero"`
	ECGI Binary `cbor:"5,keyasint,omitzero"`
}

// locationPartSizes is in the order of parts (TS 29.274, 8.21.1 to 8.21.5).
var locationPartSizes = [...]int{7, 7, 7, 5, 7}

// parts lists the parts in their order in the IE, which is also the order of their flags from the lowest bit.
func (l *Location) parts() [5]*Binary { return [...]*Binary{&l.CGI, &l.SAI, &l.RAI, &l.TAI, &l.ECGI} }

// ParseLocation reads the form of TS 29.274, 8.21, up to a part that is cut short.
func ParseLocation(b []byte) (location Location) {
	if len(b) == 0 {
		return location
	}
	flags := b[0]
	rest := Binary(b[1:])

	for i, part := range location.parts() {
		if flags&(1<<i) == 0 {
			continue
		}
		size := locationPartSizes[i]
		if len(rest) < size {
			break
		}
		*part = rest[:size]
		rest = rest[size:]
	}
	return location
}

// Octets returns the form that ParseLocation reads, or nil for no location.
func (l Location) Octets() []byte {
	if l == (Location{}) {
		return nil
	}

	b := []byte{0} // the flags
	for i, part := range l.parts() {
		if *part != "" {
			b[0] |= 1 << i
			b = append(b, *part...)
		}
	}
	return b
}

// lai returns the location area identity, a PLMN and a LAC, with which a CGI, an SAI and an RAI all begin.
func (l Location) lai() Binary {
	const laiSize = 5
	all := l.CGI + l.SAI + l.RAI
	return all[:min(laiSize, len(all))]
}

// network returns the PLMN with which each part begins, preferring an area's to a cell's, or "".
func (l Location) network() PLMN {
	return ParsePLMN([]byte(cmp.Or(l.TAI, l.RAI, l.ECGI, l.CGI, l.SAI)))
}
