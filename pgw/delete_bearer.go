package pgw

// Delete Bearer: PDN GW initiated bearer deactivation (TS 23.401, 5.4.4.1; TS 29.274, 7.2.9.2 and 7.2.10.2).
//
//	S-GW                           PGW
//	 |                              | no rule in the kernel leads to the bearers any more
//	 |<- Delete Bearer Request -----| the dedicated bearers' EBIs, or the linked EBI for the whole connection
//	 |-- Delete Bearer Response --->|
//
// A deletion cannot fail: the bearers go whatever the response says, and also if none comes.

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
)

func (s sessionStep) deleteUnwantedBearers() {
	header := s.newRequestHeader(gtp.DeleteBearerRequest, nil)
	request := gtp.Begin(header)
	for _, b := range s.Bearers {
		if b.State == unwanted {
			b.State = deleting
			request.Octets(gtp.EBI.Instance(1), byte(b.EBI))
		}
	}
	s.sendRequest(header, request.Bytes(), nil)
}

// deleteBearerResponse takes the end of a request for dedicated bearers.
func (s sessionStep) deleteBearerResponse() {
	s.Bearers = slices.DeleteFunc(s.Bearers, func(b *bearer) bool { return b.State == deleting })
	s.programTunnels()
}

// deleteDefaultBearer tells the S-GW of a release. The end of this request removes the session.
func (s sessionStep) deleteDefaultBearer() {
	header := s.newRequestHeader(gtp.DeleteBearerRequest, nil)
	request := gtp.Begin(header)
	request.Octets(gtp.EBI, byte(s.Connection.Bearer))
	s.sendRequest(header, request.Bytes(), nil)
}
