package diameter

import (
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Profile says how a server differs from the letter of the specifications. The zero value is one that does not.
// A profile is never changed once it is in use.
type Profile struct {
	Preset string // the name of the preset that it builds on, if any

	Duplicates    Duplicates
	AnswerTimeout time.Duration // its Tx timer, or zero for the node's

	// RetryRefusedAfter is when a refused rating group asks again if its traffic goes on, or zero for never.
	RetryRefusedAfter time.Duration
	// Results overrides what a Gy client makes of some result codes, of the command and of an MSCC alike.
	Results map[Result]ResultHandling
	// RequestedOctets and RequestedTime go in each Requested-Service-Unit, unless they are zero.
	RequestedOctets mobile.Octets
	RequestedTime   time.Duration

	// These change what is sent to it.
	ServiceContextID  string
	SubscriptionIDs   []uint32 // the Subscription-Id-Types to send, in order
	TimeWithoutOctets bool     // a Used-Service-Unit that has CC-Time has no octets
	Omit              []avp.Key
	Groups            map[avp.Key]bool // the groups in which Omit holds, beside those of package avp
	Add               AVPs
}

// Duplicates is what a server does with a second copy of a request.
type Duplicates uint8

// What is known of that.
const (
	// DuplicatesUnknown allows a copy only after a transport failure (RFC 6733, 5.5.4).
	DuplicatesUnknown Duplicates = iota
	// DuplicatesDetected allows one at any time: the server answers it again and acts once.
	DuplicatesDetected
	// DuplicatesDebited allows none of a report that may have arrived.
	DuplicatesDebited
)

// ResultHandling is what a result code means from one server.
type ResultHandling struct {
	Action  ResultAction // empty for the usual one
	Debited *bool        // whether the server has debited the usage in the request; nil for the usual answer
}

// ResultAction is what a Gy client does on a result.
type ResultAction string

// The actions.
const (
	Block     ResultAction = "block"     // the rating groups concerned are cut off, and the session stays
	Terminate ResultAction = "terminate" // the session ends
	Free      ResultAction = "free"      // traffic goes on without credit control
	Failure   ResultAction = "failure"   // Credit-Control-Failure-Handling applies
)
