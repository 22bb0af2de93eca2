package gn

import "github.com/tollgate-pgw/tollgate/internal/protocol/gtp"

// The causes in use (TS 29.060, 7.7.1).
const (
	causeAccepted             = 128
	causeNewPDPType           = 129
	causeSingleAddressOnly    = 130
	causeNonExistent          = 192
	causeInvalidMessageFormat = 193
	causeNoResources          = 199
	causeServiceNotSupported  = 200
	causeMandatoryIEIncorrect = 201
	causeMandatoryIEMissing   = 202
	causeSystemFailure        = 204
	causeAuthenticationFailed = 209
	causeAllAddressesOccupied = 211
	causeUnknownAPN           = 219
	causeUnknownPDPType       = 220
	causeNoSubscription       = 222

	// The causes from causeAccepted up to this one accept a request.
	firstRejectionCause = 192
)

// downgradeCause returns a cause's nearest in version 1.
func downgradeCause(cause gtp.Cause) byte {
	switch cause {
	case gtp.Accepted, gtp.AcceptedPartially:
		return causeAccepted
	case gtp.NewPDNType:
		return causeNewPDPType
	case gtp.SingleAddressOnly:
		return causeSingleAddressOnly
	case gtp.ContextNotFound:
		return causeNonExistent
	case gtp.InvalidLength:
		return causeInvalidMessageFormat
	case gtp.NoResources:
		return causeNoResources
	case gtp.ServiceNotSupported:
		return causeServiceNotSupported
	case gtp.MandatoryIEIncorrect, gtp.InvalidPeer:
		return causeMandatoryIEIncorrect
	case gtp.MandatoryIEMissing, gtp.ConditionalIEMissing:
		return causeMandatoryIEMissing
	case gtp.AuthenticationFailed, gtp.NotAuthorisedByOCS:
		return causeAuthenticationFailed
	case gtp.AllAddressesOccupied:
		return causeAllAddressesOccupied
	case gtp.UnknownAPN:
		return causeUnknownAPN
	case gtp.PDNTypeNotSupported:
		return causeUnknownPDPType
	case gtp.NoSubscription:
		return causeNoSubscription
	default:
		return causeSystemFailure
	}
}

// upgradeCause reads the Cause IE of an SGSN's response, as far as the gateway tells causes apart.
func upgradeCause(value []byte) gtp.Cause {
	switch {
	case len(value) == 0:
		return gtp.RequestRejected
	case value[0] >= causeAccepted && value[0] < firstRejectionCause:
		return gtp.Accepted
	case value[0] == causeNonExistent:
		return gtp.ContextNotFound
	default:
		return gtp.RequestRejected
	}
}
