package admin

import (
	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/dictionary"
)

// Decoding is the parameter of the operations that return messages. AVPs are many times the size of the rest of a
// response, so they are decoded only on request.
type Decoding struct {
	AVPs bool `query:"avps" doc:"Also the AVPs of each Diameter message that the gateway still has."`
}

// decodeMessages fills in the AVPs of the messages that the gateway has handed over with their octets.
func (s *Server) decodeMessages(messages []api.Message) {
	names := dictionary.Default
	if roles := s.process.Roles(); roles != nil && roles.Dictionary != nil {
		names = roles.Dictionary
	}

	for i := range messages {
		m := &messages[i]
		if len(m.Diameter) > 0 {
			m.AVPs = toAPI(names().Decode(m.Diameter).AVPs)
		}
	}
}

func toAPI(decoded []dictionary.AVP) []api.AVP {
	var avps []api.AVP
	for _, a := range decoded {
		avps = append(avps, api.AVP{
			Name:   a.Name,
			Code:   a.Code,
			Vendor: a.Vendor,
			Type:   a.Type,
			Value:  a.Value,
			AVPs:   toAPI(a.AVPs),
		})
	}
	return avps
}
