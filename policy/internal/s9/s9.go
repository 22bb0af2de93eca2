// Package s9 is the wire form of S9 subsessions (TS 29.215), in which a V-PCRF's Gx and Gxx sessions reach the H-PCRF.
//
// A subsession is a grouped AVP that begins with its Subsession-Id: Subsession-Enforcement-Info from the V-PCRF, and
// Subsession-Decision-Info from the H-PCRF. The rest of the group is much like the body of a Gx or Gxx message.
package s9

import (
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// Operation is a Subsession-Operation.
type Operation uint32

// The operations.
const (
	Terminate Operation = 0
	Establish Operation = 1
	Modify    Operation = 2
)

// SubsessionError is DIAMETER_ERROR_SUBSESSION, the Experimental-Result-Code of a message in which some subsession has
// failed.
const SubsessionError diameter.Result = 5470

// MaxSubsessions bounds the subsessions of one session, and of one message.
const MaxSubsessions = 32

// Wrap appends a Subsession-Enforcement-Info or a Subsession-Decision-Info.
func Wrap(b *diameter.Builder, kind *avp.Definition, id uint32, content diameter.AVPs) *diameter.Builder {
	return b.Group(kind, func() {
		b.Uint32(avp.SubsessionID, id)
		b.Raw(content)
	})
}

// Find returns the content of the group of that kind for one subsession, or nil.
func Find(avps diameter.AVPs, kind *avp.Definition, id uint32) diameter.AVPs {
	for content := range avps.All(kind) {
		if found, ok := content.Uint32(avp.SubsessionID); ok && found == id {
			return content
		}
	}
	return nil
}

// Result returns a subsession's result: its own if its content has one, or else that of the message around it.
func Result(content diameter.AVPs, message diameter.Result) diameter.Result {
	if message == SubsessionError {
		message = diameter.Success // the error is about the subsessions that have a result of their own
	}
	// Within a subsession an Experimental-Result-Code stands without its group.
	experimental := diameter.Result(content.Uint32Or(avp.ExperimentalResultCode, uint32(message)))
	return content.Result(experimental)
}

// Flatten returns the body of a Gx or Gxx message as a subsession has it.
func Flatten(body diameter.AVPs) diameter.AVPs {
	code := body.Find(avp.ExperimentalResult).Only(avp.ExperimentalResultCode)
	rest := body.Without(
		avp.ExperimentalResult, avp.SubscriptionID, avp.SupportedFeatures, avp.ErrorMessage, avp.FailedAVP,
	)
	return slices.Concat(code, rest)
}

// sessionAVPs are those that tie a message to its own Diameter session and route.
var sessionAVPs = []*avp.Definition{
	avp.SessionID, avp.AuthApplicationID, avp.CCRequestType, avp.CCRequestNumber, avp.ReAuthRequestType,
	avp.OriginHost, avp.OriginRealm, avp.OriginStateID, avp.DestinationHost, avp.DestinationRealm,
	avp.RouteRecord, avp.ProxyInfo, avp.RedirectHost, avp.RedirectHostUsage, avp.RedirectMaxCacheTime,
}

// Payload returns the part of a message that passes from one network to the other: all but what ties it to its own
// Diameter session and route.
func Payload(avps diameter.AVPs) diameter.AVPs { return avps.Without(sessionAVPs...) }
