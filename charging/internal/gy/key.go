package gy

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Key names one quota: a rating group, or one service within it.
type Key struct {
	Group      mobile.RatingGroup `cbor:"1,keyasint,omitzero"`
	Service    uint32             `cbor:"2,keyasint,omitzero"` // the Service-Identifier, if PerService
	PerService bool               `cbor:"3,keyasint,omitzero"`
}

// readKey reads the key of an MSCC or a Re-Auth-Request.
func readKey(avps diameter.AVPs) (key Key, hasGroup bool) {
	group, hasGroup := avps.Uint32(avp.RatingGroup)
	key.Group = mobile.RatingGroup(group)
	key.Service, key.PerService = avps.Uint32(avp.ServiceIdentifier)
	return key, hasGroup
}

// Append writes the key.
func (k Key) Append(b *diameter.Builder) {
	if k.PerService {
		b.Uint32(avp.ServiceIdentifier, k.Service)
	}
	b.Uint32(avp.RatingGroup, uint32(k.Group))
}

// NamedBy reports whether an MSCC or a Re-Auth-Request is about this key. What it leaves out does not narrow it.
func (k Key) NamedBy(avps diameter.AVPs) bool {
	named, hasGroup := readKey(avps)
	groupMatches := !hasGroup || named.Group == k.Group
	serviceMatches := !named.PerService || !k.PerService || named.Service == k.Service
	return groupMatches && serviceMatches
}
