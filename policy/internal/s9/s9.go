// Package s9 is the wire form of subsessions (TS 29.215), in which a visited PCRF's Gx and Gxx sessions reach the PCRF at home.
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

// SubsessionError is the Experimental-Result-Code of a message in which some subsession has failed.
const SubsessionError diameter.Result = 5470

// MaxSubsessions bounds the subsessions of one session, and of one message.
const MaxSubsessions = 32

// Wrap appends a Subsession-Enforcement-Info or a Subsession-Decision-Info.
func Wrap(b *diameter.Builder, kind *avp.Definition, id uint32, content diameter.AVPs) *diameter.Builder {
	return b.Group(kind, func() { b.Uint32(avp.SubsessionID, id).Raw(content) })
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

// Result reads a subsession's result from its content and the message around it.
// Within a subsession an experimental code stands without its group.
func Result(content diameter.AVPs, message diameter.Result) diameter.Result {
	if message == SubsessionError {
		message = diameter.Success // it is about those that have a result of their own
	}
	return content.Result(diameter.Result(content.Uint32Or(avp.ExperimentalResultCode, uint32(message))))
}

// Flatten returns the body of a Gx or Gxx message as a subsession has it.
func Flatten(body diameter.AVPs) diameter.AVPs {
	return slices.Concat(
		body.Find(avp.ExperimentalResult).Only(avp.ExperimentalResultCode),
		body.Without(avp.ExperimentalResult, avp.SubscriptionID, avp.SupportedFeatures, avp.ErrorMessage, avp.FailedAVP))
}
